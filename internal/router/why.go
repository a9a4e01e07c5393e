package router

import (
	"net/netip"

	"pimd/internal/api"
	"pimd/internal/base/capture"
	"pimd/internal/router/why"
	"pimd/mroute"
	"pimd/pim"
)

// Why is Explain by the router's state alone.
func (r *Router) Why(group, source netip.Addr) []api.Step {
	return r.Explain(mroute.Flow{Source: source, Group: group}, nil).Steps
}

// Explain walks this router's part of a stream's path. Without a source it takes
// one that works if there is any, and otherwise the one that gets furthest. seen may be nil.
func (r *Router) Explain(flow mroute.Flow, seen *capture.Sample) why.Verdict {
	_, verdict := r.walk(flow, why.Case{Sample: seen})
	return verdict
}

// walk fills a case in, and returns it with its verdict.
func (r *Router) walk(asked mroute.Flow, c why.Case) (chosen why.Case, verdict why.Verdict) {
	c.Config, c.Links, c.Name, c.Counters = r.cfg, r.linksFor(asked.Group), r.Name, r.rec
	c.BFD = r.sessions()
	c.Heaviest = r.Heaviest
	c.SharedTree = r.route(mroute.Flow{Group: asked.Group})
	if f, ok := r.rec.LastFault(asked.Group); ok && (!asked.Source.IsValid() || !f.Source.IsValid() || f.Source == asked.Source) {
		c.Fault = &f
	}
	for _, source := range r.candidates(asked) {
		c.FlowState = r.pim.Flow(mroute.Flow{Source: source, Group: asked.Group})
		if source.IsValid() {
			c.SourceTree = r.route(c.Flow)
		}
		c.Kernel = r.kernelFaults(c.Flow)
		v := why.Walk(c)
		if v.Cause.Blame == why.Nobody {
			return c, v
		}
		if len(v.Steps) > len(verdict.Steps) {
			chosen, verdict = c, v
		}
	}
	return chosen, verdict
}

// candidates returns the source that was asked about, or else some of the group's.
func (r *Router) candidates(asked mroute.Flow) (sources []netip.Addr) {
	const most = 64
	for route := range r.pim.Routes(mroute.Flow{Source: netip.IPv6Unspecified(), Group: asked.Group}) {
		if asked.Source.IsValid() || route.Group != asked.Group || len(sources) == most {
			break
		}
		sources = append(sources, route.Source)
	}
	if len(sources) == 0 {
		return []netip.Addr{asked.Source}
	}
	return sources
}

// route returns the zero Route for a flow without state.
func (r *Router) route(flow mroute.Flow) pim.Route {
	for route := range r.pim.Routes(flow) {
		if route.Flow == flow {
			return route
		}
		break
	}
	return pim.Route{}
}

func (r *Router) linksFor(group netip.Addr) (links []why.Link) {
	problems := r.problems()
	for _, l := range r.sortedLinks() {
		row := why.Link{Link: l.merged(), Problem: problems[l.Index], Settings: l.settings, State: l.state, Neighbors: r.pim.Interface(l.Index).Neighbors}
		if r.speakerFor(l.Index) != l.Index {
			row.State = api.InterfaceShared // also if the config leaves it out
		}
		row.MLD = r.mld.Interface(l.Index)
		for hosts := range r.mld.Groups(l.Index, group) {
			if hosts.Address == group {
				row.Hosts = hosts
			}
			break
		}
		links = append(links, row)
	}
	return links
}
