package pim

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/rpmap"
)

// This file names the settings that hold a flow back by shaping its macros,
// where there is no message to refuse. Each is counted when it begins.

// Refusal is a setting that holds a flow back. The zero value is none.
type Refusal struct {
	Counter *report.Counter
	link    *link
}

// Interface names the interface whose setting it is, if it is one's.
func (f Refusal) Interface() string { return f.link.name() }

// mappingRefusal returns why a group that embeds an RP has none, or nil.
func mappingRefusal(origin rpmap.Origin, reason rpmap.Reason) *report.Counter {
	switch {
	case origin != rpmap.Embedded || reason == 0:
		return nil
	case reason == rpmap.ReasonGroupRefused || reason == rpmap.ReasonRPRefused:
		return embeddedRefused
	}
	return embeddedUnusable
}

// bounded returns the refusal of a boundary that lies on a path.
func (g *group) bounded(p *path) Refusal {
	if p != nil && !p.own && p.link != nil && g.within(p.link) == nil {
		return Refusal{boundaryRefused, p.link}
	}
	return Refusal{}
}

func (g *group) refusal() Refusal {
	if c := mappingRefusal(g.origin, g.reason); c != nil {
		return Refusal{Counter: c}
	}
	return g.bounded(g.rp)
}

func (s *source) refusal() Refusal {
	if s.barred {
		return Refusal{Counter: sourceRefused}
	}
	for i := range s.interfaces() {
		if (i.star.joins() && !i.I.settings.JoinSources.Allows(s.addr) ||
			i.star.listener && !i.I.settings.MLDSources.Allows(s.addr)) && !i.inheritedOlist() {
			return Refusal{sourceFiltered, i.I}
		}
	}
	return s.group.bounded(s.path)
}

// noteRefusal counts a refusal unless it was in force already, and reports whether there is one.
func (r *Router) noteRefusal(was bool, now Refusal, flow mroute.Flow) bool {
	if now.Counter != nil && !was {
		r.rec.Count(now.Counter, now.link.about(flow, netip.Addr{}))
	}
	return now.Counter != nil
}
