package router

import (
	"net/netip"

	"pimd/internal/api"
	"pimd/internal/router/why"
	"pimd/mroute"
)

// Why walks this router's part of a stream's path. Without a source it takes
// one that works if there is any, and otherwise the one that gets furthest.
func (r *Router) Why(group, source netip.Addr) (steps []api.Step) {
	for _, s := range r.candidates(group, source) {
		c := why.Case{FlowState: r.pim.Flow(mroute.Flow{Source: s, Group: group}), Name: r.Name}
		if f, ok := r.rec.LastFault(group); ok && (!source.IsValid() || !f.Source.IsValid() || f.Source == source) {
			c.Fault, c.FaultAge = &f, r.now.Sub(f.At)
		}
		walk := why.Walk(c)
		if walk[len(walk)-1].OK {
			return walk
		}
		if len(walk) > len(steps) {
			steps = walk
		}
	}
	return steps
}

// candidates returns the source that was asked about, or else some of the group's.
func (r *Router) candidates(group, source netip.Addr) (sources []netip.Addr) {
	const most = 64
	for route := range r.pim.Routes(mroute.Flow{Source: netip.IPv6Unspecified(), Group: group}) {
		if source.IsValid() || route.Group != group || len(sources) == most {
			break
		}
		sources = append(sources, route.Source)
	}
	if len(sources) == 0 {
		return []netip.Addr{source}
	}
	return sources
}
