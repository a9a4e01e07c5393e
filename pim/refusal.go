package pim

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/rpmap"
)

// This file names the settings that hold a flow back by shaping its macros,
// where there is no message to refuse. Each is counted when it begins.

// refusal is a setting that holds a flow back. The zero value is none.
type refusal struct {
	counter *report.Counter
	link    *link
}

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
func (g *group) bounded(p *rpfInfo) refusal {
	if p != nil && !p.own && p.link != nil && g.within(p.link) == nil {
		return refusal{boundaryRefused, p.link}
	}
	return refusal{}
}

func (g *group) refusal() refusal {
	if c := mappingRefusal(g.origin, g.reason); c != nil {
		return refusal{counter: c}
	}
	return g.bounded(g.rp)
}

func (s *source) refusal() refusal {
	if s.denied {
		return refusal{counter: sourceRefused}
	}
	for i := range s.interfaces() {
		if (i.star.joins() && !i.I.settings.JoinSources.Allows(s.addr) ||
			i.star.listener && !i.I.settings.MLDSources.Allows(s.addr)) && !i.inheritedOlist() {
			return refusal{sourceFiltered, i.I}
		}
	}
	return s.group.bounded(s.rpf)
}

// noteRefusal counts a refusal unless it was in force already, and reports whether there is one.
func (r *Router) noteRefusal(was bool, cause refusal, flow mroute.Flow) bool {
	if cause.counter != nil && !was {
		r.rec.Count(cause.counter, cause.link.about(flow, netip.Addr{}))
	}
	return cause.counter != nil
}
