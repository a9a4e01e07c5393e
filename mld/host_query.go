package mld

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// This file is how the listener of an upstream link answers Queries (6.2 and 6.3).

const (
	// responseBatch is how many groups of an answer to a General Query go at once.
	responseBatch = 512
	// maxQueried bounds the sources kept for one answer. Beyond it, the whole group is reported.
	maxQueried = 1024
)

// generalResponse is the Interface Timer, for an answer that is spread over time.
type generalResponse struct {
	at    timer.Time
	from  netip.Addr    // the next group, or the zero Addr before the first
	pause time.Duration // between batches
	again bool          // a Query came midway, so the answer starts over at its end
}

// delay returns a random time within (0, limit].
func (l *link) delay(limit time.Duration) time.Duration { return l.random(limit) + 1 }

func (h *host) receive(now timer.Time, p mroute.Packet) {
	l := h.link
	message, dropped := l.router.validate(p)
	if l.owns(p.Src) {
		return
	}
	if dropped != nil {
		// Other hosts' Reports are not for us to find fault with.
		if len(p.Payload) == 0 || wire.Type(p.Payload[0]) == wire.TypeQuery {
			l.count(dropped, mroute.Flow{})
		}
		return
	}
	switch message := message.(type) {
	case *wire.Query:
		l.count(upstreamQueries, mroute.Flow{Group: message.Group})
		if message.Group.IsValid() {
			h.receiveSpecific(now, message)
		} else {
			h.receiveGeneral(now, message)
		}
	case *wire.ReportV1: // another listener has answered for us (RFC 2710 section 4)
		if m := h.find(message.Group); m != nil && h.version1() {
			m.response = timer.Off
			l.router.timers.Set(m, timer.Off)
		}
	}
}

func (h *host) receiveGeneral(now timer.Time, q *wire.Query) {
	l := h.link
	h.querier = l.router.sender
	if q.V1 {
		if !h.version1() {
			h.cancelTimers()
		}
		h.olderQuerier = now.Add(l.robustly(l.queryInterval()) + l.settings.QueryResponseInterval) // 9.12
	} else if !h.version1() {
		l.adoptedRobustness, l.adoptedInterval = q.Robustness, q.Interval
	}
	// The first half of the time is for the start, and the second for the batches.
	half := q.MaxResponse / 2
	switch g := &h.general; {
	case h.version1():
		h.memberships.Ascend(func(m *membership) bool {
			m.respondWithin(now, q.MaxResponse)
			return true
		})
	case g.from.IsValid():
		g.again = true
	default:
		g.at = timer.Earliest(g.at, now.Add(l.delay(half)))
		g.pause = min(half/time.Duration(h.memberships.Len()/responseBatch+1), 10*time.Millisecond)
	}
	h.schedule()
}

func (h *host) continueGeneralResponse(now timer.Time) {
	g := &h.general
	if !g.at.Due(now) {
		return
	}
	left := responseBatch
	h.key.group, g.from, g.at = g.from, netip.Addr{}, timer.Off
	h.memberships.AscendGreaterOrEqual(&h.key, func(m *membership) bool {
		if left--; left < 0 {
			g.from = m.group
		} else if m.listens() {
			m.reportFilter(wire.IsInclude, wire.IsExclude)
		}
		return left >= 0
	})
	if g.from.IsValid() || g.again {
		g.at, g.again = now.Add(g.pause+1), g.again && g.from.IsValid()
	}
}

// receiveSpecific is rules 3 to 5 of 6.2.
func (h *host) receiveSpecific(now timer.Time, q *wire.Query) {
	m := h.find(q.Group)
	if m == nil {
		return
	}
	wholeGroup := len(q.Sources) == 0 || m.response.Running() && len(m.queried) == 0 || h.version1()
	for _, source := range q.Sources {
		m.queried.set(source, true)
	}
	if wholeGroup || len(m.queried) > max(maxQueried, len(m.included)) {
		m.queried = nil
	}
	m.respondWithin(now, q.MaxResponse)
}

func (m *membership) respondWithin(now timer.Time, limit time.Duration) {
	l := m.host.link
	m.response = timer.Earliest(m.response, now.Add(l.delay(limit)))
	l.router.timers.Set(m, m.response)
}

// expire answers a specific Query, or any in MLDv1 (6.3, Table 3).
func (m *membership) expire(timer.Time) {
	queried := sorted(m.queried)
	m.response, m.queried = timer.Off, nil
	switch {
	case !m.listens():
	case len(queried) == 0:
		m.reportFilter(wire.IsInclude, wire.IsExclude)
	default:
		wanted := slices.DeleteFunc(queried, func(source netip.Addr) bool { return !m.wants(source) })
		m.host.packer.addUnlessEmpty(wire.IsInclude, m.group, wanted)
	}
}
