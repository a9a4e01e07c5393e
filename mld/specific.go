package mld

import (
	"net/netip"
	"slices"

	"pimd/internal/base/timer"
	"pimd/mld/wire"
)

// retransmissions are the specific queries that a group still has to send (7.6.3).
type retransmissions struct {
	groupAt   timer.Time
	groupLeft int
	sourcesAt timer.Time
	sources   []*source // the Retransmission List: those whose counter is above zero
}

func (p *retransmissions) next() timer.Time {
	if p == nil {
		return timer.Off
	}
	return timer.Earliest(p.groupAt, p.sourcesAt)
}

func (g *group) retransmissions() *retransmissions {
	if g.pending == nil {
		g.pending = &retransmissions{}
	}
	return g.pending
}

// queryOthers asks who still wants what a TO_IN record did not name: these
// sources and, in EXCLUDE mode, the group as a whole.
func (g *group) queryOthers(now timer.Time, others []*source) {
	if g.link.settings.ImmediateLeave {
		for _, s := range others {
			if s.timer.Running() {
				s.delete()
			}
		}
		if g.excluding() {
			g.switchToInclude(now)
		}
		return
	}
	g.querySources(now, others)
	if g.excluding() {
		g.queryGroup(now)
	}
}

// queryGroup is the action Send Q(MA) (7.6.3.1).
func (g *group) queryGroup(now timer.Time) {
	l := g.link
	llqt := now.Add(l.llqt())
	// MLDv1 ignores a Done in the state Checking Listeners (RFC 2710 section 6).
	if !l.isQuerier() || l.version1() && g.filter <= llqt {
		return
	}
	g.filter = min(g.filter, llqt)
	g.retransmissions().groupLeft = l.robustness()
	g.sendGroupQuery(now)
}

// querySources is the action Send Q(MA,X) (7.6.3.2). Excluded sources are passed over.
func (g *group) querySources(now timer.Time, sources []*source) {
	l := g.link
	llqt, added := now.Add(l.llqt()), false
	for _, s := range sources {
		switch {
		case l.settings.ImmediateLeave && s.timer.Running():
			s.timeOut()
		case l.isQuerier() && s.timer > llqt:
			s.set(llqt)
			if p := g.retransmissions(); s.queriesLeft == 0 {
				p.sources = append(p.sources, s)
			}
			s.queriesLeft, added = int32(l.robustness()), true
		}
	}
	if added {
		g.sendSourceQueries(now)
	}
}

func (g *group) retransmit(now timer.Time) {
	if g.pending == nil {
		return
	}
	// An MLDv2 router stops when it loses the election (7.6.2); an MLDv1 router
	// finishes what it began (RFC 2710 section 4).
	if !g.link.isQuerier() && !g.link.version1() {
		g.cancelQueries()
		return
	}
	if g.pending.sourcesAt.Due(now) {
		g.sendSourceQueries(now)
	}
	if g.pending.groupAt.Due(now) {
		g.sendGroupQuery(now)
	}
	if !g.pending.next().Running() {
		g.pending = nil
	}
}

func (g *group) cancelQueries() {
	if g.pending != nil {
		for _, s := range g.pending.sources {
			s.queriesLeft = 0
		}
		g.pending = nil
	}
}

func (g *group) sendGroupQuery(now timer.Time) {
	l, p := g.link, g.pending
	p.groupAt = timer.Off
	if !g.excluding() {
		return
	}
	g.sendSpecific(g.filter > now.Add(l.llqt()), nil)
	if p.groupLeft--; p.groupLeft > 0 {
		p.groupAt = now.Add(l.settings.LastListenerQueryInterval)
	}
}

func (g *group) sendSourceQueries(now timer.Time) {
	l, p := g.link, g.pending
	llqt := now.Add(l.llqt())
	var answered, open []netip.Addr
	p.sources = slices.DeleteFunc(p.sources, func(s *source) bool {
		switch s.queriesLeft--; {
		case s.timer > llqt:
			answered = append(answered, s.addr)
		case s.timer > now:
			open = append(open, s.addr)
		default: // deleted or excluded meanwhile
			s.queriesLeft = 0
		}
		return s.queriesLeft == 0
	})
	size := wire.MaxQuerySources(l.MTU)
	for sources := range slices.Chunk(answered, size) {
		g.sendSpecific(true, sources)
	}
	for sources := range slices.Chunk(open, size) {
		g.sendSpecific(false, sources)
	}
	p.sourcesAt = timer.Off
	if len(p.sources) > 0 {
		p.sourcesAt = now.Add(l.settings.LastListenerQueryInterval)
	}
}

// sendSpecific sends one query. In MLDv1 it loses its sources, and for want of
// an S flag it is not sent once it has been answered (RFC 2710 section 6).
func (g *group) sendSpecific(suppress bool, sources []netip.Addr) {
	if l := g.link; !suppress || !l.version1() {
		l.send(wire.Query{
			MaxResponse: l.settings.LastListenerQueryInterval,
			Group:       g.addr, Suppress: suppress, Sources: sources,
		})
	}
}

// hearQuery is Table 9 (7.6.1), for another router's query with a clear S flag.
func (g *group) hearQuery(now timer.Time, q *wire.Query) {
	l := g.link
	if q.V1 && l.isQuerier() { // RFC 2710 section 6
		return
	}
	// Hosts get no less time than the Querier has given them.
	delay, sources := max(q.MaxResponse, l.settings.LastListenerQueryInterval), q.Sources
	if q.V1 {
		sources = l.mappedSources(g.addr)
		if q.MaxResponse > 0 { // RFC 2710 section 4
			delay = q.MaxResponse
		}
	}
	llqt := now.Add(l.robustly(delay))
	if len(q.Sources) == 0 {
		g.filter = min(g.filter, llqt)
	}
	for _, s := range g.records(sources) {
		if s.timer > llqt {
			s.set(llqt)
		}
	}
}
