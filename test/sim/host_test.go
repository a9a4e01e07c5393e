package sim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

// RFC 9777 sections 9.11 and 9.12.
const (
	unsolicitedReportInterval = time.Second
	olderQuerierPresent       = 260 * time.Second
)

// host sends and listens, by RFC 9777 section 6, or by RFC 2710 if v1 is set.
type host struct {
	name            string
	link            *link
	addr, linkLocal netip.Addr
	v1              bool
	v1Querier       timer.Time // until when one is present
	groups          []*membership
	decoder         wire.Decoder
}

// filter is a host's interface state for a group. The zero value wants nothing.
type filter struct {
	exclude bool
	sources []netip.Addr
}

func include(sources ...netip.Addr) filter { return filter{sources: sources} }
func exclude(sources ...netip.Addr) filter { return filter{true, sources} }

func (f filter) wants(source netip.Addr) bool { return slices.Contains(f.sources, source) != f.exclude }
func (f filter) listens() bool                { return f.exclude || len(f.sources) > 0 }

type membership struct {
	filter
	group    netip.Addr
	changed  timer.Time
	blocked  []netip.Addr  // included earlier
	excluded []netip.Addr  // now or earlier
	changes  []wire.Record // to be repeated
	repeat   event

	answer   event
	answerAt timer.Time
	queried  []netip.Addr // the sources that the pending answer is about; none for all
}

func (l *link) addHost(name string) *host {
	id := 0x8000 + len(l.net.hosts)
	h := &host{name: name, link: l, addr: l.address(id), linkLocal: address(id, 0xfe80)}
	l.hosts, l.net.hosts = append(l.hosts, h), append(l.net.hosts, h)
	return h
}

func (h *host) speaksV1() bool { return h.v1 || h.v1Querier > h.link.net.now }

func (h *host) wants(flow mroute.Flow) bool {
	return slices.ContainsFunc(h.groups, func(m *membership) bool { return m.group == flow.Group && m.wants(flow.Source) })
}

func (h *host) hasExcluded(flow mroute.Flow) bool {
	return slices.Contains(h.membership(flow.Group).excluded, flow.Source)
}

func (h *host) membership(group netip.Addr) *membership {
	for _, m := range h.groups {
		if m.group == group {
			return m
		}
	}
	m := &membership{group: group}
	m.repeat.do = func() {
		h.reportChanges(m)
		m.changes = nil
	}
	m.answer.do = func() { h.answer(m) }
	h.groups = append(h.groups, m)
	return m
}

func (h *host) join(group netip.Addr)  { h.listen(group, exclude()) }
func (h *host) leave(group netip.Addr) { h.listen(group, include()) }

// listen changes the filter, and reports that twice (section 6.1).
func (h *host) listen(group netip.Addr, f filter) {
	n, m := h.link.net, h.membership(group)
	if !m.listens() && !f.listens() {
		return
	}
	if m.changes = m.changeTo(f); !m.exclude {
		m.blocked = append(m.blocked, without(m.sources, f.sources)...)
	}
	m.filter, m.changed, n.changed = f, n.now, n.now
	if f.exclude {
		m.excluded = append(m.excluded, f.sources...)
	}
	h.reportChanges(m)
	n.events.Set(&m.repeat, n.now.Add(n.upTo(unsolicitedReportInterval)))
}

// changeTo returns the records of a change. One that overtakes another states the whole filter.
func (m *membership) changeTo(f filter) (records []wire.Record) {
	switch whole := f.exclude != m.exclude || m.changes != nil; {
	case whole && f.exclude:
		return []wire.Record{{Type: wire.ToExclude, Group: m.group, Sources: f.sources}}
	case whole:
		return []wire.Record{{Type: wire.ToInclude, Group: m.group, Sources: f.sources}}
	}
	allow, block := without(f.sources, m.sources), without(m.sources, f.sources)
	if f.exclude {
		allow, block = block, allow
	}
	if len(allow) > 0 {
		records = append(records, wire.Record{Type: wire.Allow, Group: m.group, Sources: allow})
	}
	if len(block) > 0 {
		records = append(records, wire.Record{Type: wire.Block, Group: m.group, Sources: block})
	}
	return records
}

func without(all, some []netip.Addr) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(all), func(a netip.Addr) bool { return slices.Contains(some, a) })
}

func (h *host) reportChanges(m *membership) {
	switch {
	case m.changes == nil:
	case !h.speaksV1():
		h.transmit(&wire.Report{Records: m.changes}, wire.AllMLDv2Routers)
	case m.listens():
		h.transmit(&wire.ReportV1{Group: m.group}, m.group)
	default:
		h.transmit(&wire.Done{Group: m.group}, wire.AllRouters)
	}
}

func (h *host) transmit(msg wire.Message, dst netip.Addr) {
	packet := must.Value(wire.Packet(0, msg, h.linkLocal, dst))
	h.link.net.log.mld(h.name, h.link, packet)
	h.link.sendMLD(packet)
}

func (h *host) receive(packet mroute.Packet) {
	n := h.link.net
	msg, _ := h.decoder.Decode(packet.Payload)
	switch msg := msg.(type) {
	case *wire.Query:
		if msg.V1 && !msg.Group.IsValid() {
			h.v1Querier = n.now.Add(olderQuerierPresent)
		}
		for _, m := range h.groups {
			if m.listens() && (!msg.Group.IsValid() || msg.Group == m.group) {
				h.schedule(m, msg)
			}
		}
	case *wire.ReportV1: // RFC 2710 section 4: one report is enough for a link
		if h.v1 {
			m := h.membership(msg.Group)
			m.answerAt = timer.Off
			n.events.Set(&m.answer, timer.Off)
		}
	}
}

// schedule merges a Query with the one that awaits its answer (section 6.2).
func (h *host) schedule(m *membership, q *wire.Query) {
	n := h.link.net
	switch {
	case !m.answerAt.Running():
		m.queried = slices.Clone(q.Sources)
	case len(m.queried) == 0 || len(q.Sources) == 0:
		m.queried = nil
	default:
		m.queried = append(m.queried, without(q.Sources, m.queried)...)
	}
	m.answerAt = timer.Earliest(m.answerAt, n.now.Add(n.upTo(q.MaxResponse)))
	n.events.Set(&m.answer, m.answerAt)
}

// answer sends the current state (section 6.3).
func (h *host) answer(m *membership) {
	m.answerAt = timer.Off
	record := wire.Record{Type: wire.IsInclude, Group: m.group, Sources: m.sources}
	switch {
	case !m.listens():
		return
	case h.speaksV1():
		h.transmit(&wire.ReportV1{Group: m.group}, m.group)
		return
	case len(m.queried) > 0:
		if record.Sources = slices.DeleteFunc(m.queried, func(a netip.Addr) bool { return !m.wants(a) }); len(record.Sources) == 0 {
			return
		}
	case m.exclude:
		record.Type = wire.IsExclude
	}
	h.transmit(&wire.Report{Records: []wire.Record{record}}, wire.AllMLDv2Routers)
}
