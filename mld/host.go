package mld

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/google/btree"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// This file is the listener's side of MLD (section 6), which a proxy plays on
// its upstream link (RFC 4605 section 4.1): its state, and the reports of changes.

const unsolicitedReportInterval = time.Second // 9.11

var (
	reportsSent      = report.NewCounter("mld_proxy_reports_sent", "MLD Reports and Dones sent on an upstream interface")
	upstreamQueries  = report.NewCounter("mld_proxy_queries_received", "MLD Queries accepted on an upstream interface")
	sourcesLeftOut   = report.NewCounter("mld_proxy_excludes_cut", "lists of excluded sources that were cut to fit a packet; the proxy drops the rest itself")
	sourcesNotPassed = report.NewFault("mld_proxy_v1_querier", "an SSM group was reported without its sources, because the upstream interface speaks MLDv1")
)

// host is the listener on an upstream link.
type host struct {
	timer.Slot
	link        *link
	memberships *btree.BTreeG[*membership]
	key         membership // reused for look-ups
	groups      int        // how many of them listen
	packer      packer

	changed    []*membership // due a report at the end of this step
	repeating  []*membership // due one when retransmit runs out
	retransmit timer.Time

	querier      netip.Addr
	olderQuerier timer.Time // the Older-Version-Querier-Present Timer
	general      generalResponse
}

// membership is a record of the membership database (RFC 4605 section 2.5).
type membership struct {
	timer.Slot
	host  *host
	group netip.Addr
	since timer.Time
	// exclude is the filter mode. Only the mode's own set is the source list; the other waits for a change of mode.
	exclude            bool
	included, excluded sourceSet

	modeReports   int                // the Filter Mode Retransmission Counter
	sourceReports map[netip.Addr]int // the Retransmission List
	changed       bool               // it is in host.changed
	repeating     bool               // it is in host.repeating

	response timer.Time // the Multicast Address Timer
	queried  sourceSet  // empty for a response about the whole group
}

type sourceSet map[netip.Addr]struct{}

func (s sourceSet) has(source netip.Addr) bool { _, ok := s[source]; return ok }

func (s *sourceSet) set(source netip.Addr, member bool) {
	switch {
	case !member:
		delete(*s, source)
	case *s == nil:
		*s = sourceSet{source: {}}
	default:
		(*s)[source] = struct{}{}
	}
}

func sorted[V any](sources map[netip.Addr]V) []netip.Addr {
	return slices.SortedFunc(maps.Keys(sources), netip.Addr.Compare)
}

// SetUpstreamInterest takes one change of what the router wants from a link with
// mld_proxy, and fits pim's Output.Proxy. A (*,G) is Include or NoInterest; an (S,G)
// may be Exclude as well. The reports follow at Settle.
func (r *Router) SetUpstreamInterest(index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) {
	if l := r.links[index]; l != nil && l.host != nil {
		l.host.set(flow, interest)
	}
}

// configureHost follows a change of the link or its settings, before it is made.
func (l *link) configureHost(now timer.Time, info mroute.Link, proxy bool) {
	r := l.router
	switch h := l.host; {
	case h == nil && proxy:
		l.host = &host{link: l, packer: packer{link: l}}
		l.host.memberships = btree.NewG(treeDegree, func(a, b *membership) bool { return a.group.Less(b.group) })
		r.hosts = append(r.hosts, l.host)
	case h != nil && !proxy:
		if l.canStillSend(info) {
			h.leaveAll()
		} else {
			h.cancelTimers()
		}
		l.host, r.hosts = nil, slices.DeleteFunc(r.hosts, func(other *host) bool { return other == h })
	case h != nil && info.CarrierChanges != l.CarrierChanges: // a snooping switch has forgotten us
		h.general = generalResponse{at: now}
		h.schedule()
	}
}

// version1 is the Host Compatibility Mode (8.2.1).
func (h *host) version1() bool { return h.olderQuerier.Running() || h.link.version1() }

func (h *host) find(group netip.Addr) *membership {
	h.key.group = group
	m, _ := h.memberships.Get(&h.key)
	return m
}

func (h *host) set(flow mroute.Flow, interest mroute.Interest) {
	m := h.find(flow.Group)
	if m == nil {
		m = &membership{host: h, group: flow.Group}
		h.memberships.ReplaceOrInsert(m)
	}
	listened, exclude, wanted := m.listens(), m.exclude, m.wants(flow.Source)
	if flow.Source.IsValid() {
		m.included.set(flow.Source, interest == mroute.Include)
		m.excluded.set(flow.Source, interest == mroute.Exclude)
	} else {
		m.exclude = interest == mroute.Include
	}
	if !listened && m.listens() {
		m.since = h.link.router.now
		h.groups++
	} else if listened && !m.listens() {
		h.groups--
	}
	switch times := h.link.robustness(); {
	case h.version1() && listened == m.listens(): // RFC 4605 section 4.1
		m.removeIfUnused()
		return
	case h.version1(), exclude != m.exclude:
		m.modeReports, m.sourceReports = times, nil
	case wanted == m.wants(flow.Source):
		m.removeIfUnused()
		return
	case m.sourceReports == nil:
		m.sourceReports = map[netip.Addr]int{flow.Source: times}
	default:
		m.sourceReports[flow.Source] = times
	}
	if !m.changed {
		m.changed, h.changed = true, append(h.changed, m)
	}
}

// listens reports whether the interface has state for the group: anything but INCLUDE({}).
func (m *membership) listens() bool { return m.exclude || len(m.included) > 0 }

func (m *membership) wants(source netip.Addr) bool {
	if m.exclude {
		return !m.excluded.has(source)
	}
	return m.included.has(source)
}

func (m *membership) reportsLeft() bool { return m.modeReports > 0 || len(m.sourceReports) > 0 }

func (m *membership) removeIfUnused() {
	if !m.listens() && len(m.excluded) == 0 && !m.changed && !m.repeating {
		m.host.link.router.timers.Set(m, timer.Off)
		m.host.memberships.Delete(m)
	}
}

// reportFilter sends the mode and the source list, under the type that goes with the mode.
func (m *membership) reportFilter(include, exclude wire.RecordType) {
	h := m.host
	switch l := h.link; {
	case h.version1() && m.listens():
		if l.router.isSSM(m.group) { // 8.2.1
			l.count(sourcesNotPassed, mroute.Flow{Group: m.group})
		}
		l.transmit(&wire.ReportV1{Group: m.group}, m.group, reportsSent, mroute.Flow{Group: m.group})
	case h.version1():
		l.transmit(&wire.Done{Group: m.group}, wire.AllRouters, reportsSent, mroute.Flow{Group: m.group})
	case m.exclude:
		h.packer.add(exclude, m.group, sorted(m.excluded))
	default:
		h.packer.add(include, m.group, sorted(m.included))
	}
}

// reportChange sends a State-Change Report (6.1, Table 2), and has it repeated.
func (m *membership) reportChange() {
	h := m.host
	if m.modeReports > 0 {
		m.modeReports--
		m.reportFilter(wire.ToInclude, wire.ToExclude)
	} else {
		var allow, block []netip.Addr
		for _, source := range sorted(m.sourceReports) {
			if m.wants(source) {
				allow = append(allow, source)
			} else {
				block = append(block, source)
			}
			if m.sourceReports[source]--; m.sourceReports[source] == 0 {
				delete(m.sourceReports, source)
			}
		}
		h.packer.addUnlessEmpty(wire.Allow, m.group, allow)
		h.packer.addUnlessEmpty(wire.Block, m.group, block)
	}
	if m.reportsLeft() && !m.repeating {
		m.repeating, h.repeating = true, append(h.repeating, m)
	}
	m.removeIfUnused()
}

// settle reports the changes of a step together. Their repeats share one timer, and so their packets.
func (h *host) settle(now timer.Time) {
	for _, m := range h.changed {
		m.changed = false
		m.reportChange()
	}
	h.changed = nil
	h.packer.flush()
	if len(h.repeating) > 0 && !h.retransmit.Running() {
		h.retransmit = now.Add(h.link.delay(unsolicitedReportInterval))
		h.schedule()
	}
}

func (h *host) expire(now timer.Time) {
	if h.olderQuerier.Due(now) {
		h.olderQuerier = timer.Off
		h.cancelTimers()
		// Our last Reports named no sources.
		h.general = generalResponse{at: now}
	}
	if h.retransmit.Due(now) {
		due := h.repeating
		h.repeating, h.retransmit = nil, timer.Off
		for _, m := range due {
			m.repeating = false
			m.reportChange()
		}
	}
	h.continueGeneralResponse(now)
	h.schedule()
}

func (h *host) schedule() {
	h.link.router.timers.Set(h, timer.Earliest(h.retransmit, h.olderQuerier, h.general.at))
}

// cancelTimers drops all pending responses and retransmissions (8.2.1).
func (h *host) cancelTimers() {
	timers := &h.link.router.timers
	h.memberships.Ascend(func(m *membership) bool {
		m.response, m.queried = timer.Off, nil
		timers.Set(m, timer.Off)
		return true
	})
	for _, m := range h.changed {
		m.modeReports, m.sourceReports = 1, nil // it has not been reported at all
	}
	for _, m := range h.repeating {
		if m.repeating = false; !m.changed {
			m.modeReports, m.sourceReports = 0, nil
			m.removeIfUnused()
		}
	}
	h.repeating, h.retransmit, h.general = nil, timer.Off, generalResponse{}
	timers.Set(h, timer.Off)
}

// leaveAll tells the routers, once, that nothing is wanted any more.
func (h *host) leaveAll() {
	h.memberships.Ascend(func(m *membership) bool {
		if m.listens() || m.reportsLeft() {
			m.exclude, m.included = false, nil
			m.reportFilter(wire.ToInclude, wire.ToExclude)
		}
		return true
	})
	h.packer.flush()
	h.cancelTimers()
	h.memberships.Clear(false)
	h.changed, h.groups = nil, 0
}

func (h *host) rows(from netip.Addr, yield func(Group) bool) {
	h.memberships.AscendGreaterOrEqual(&membership{group: from}, func(m *membership) bool {
		row := Group{Address: m.group, Mode: mroute.Include, Version: h.version(), Upstream: true, Uptime: h.link.router.now.Sub(m.since)}
		if m.exclude {
			row.Mode, row.Sources = mroute.Exclude, sorted(m.excluded)
		} else {
			row.Sources = sorted(m.included)
		}
		return !m.listens() || yield(row)
	})
}

func (h *host) version() int {
	if h.version1() {
		return 1
	}
	return 2
}
