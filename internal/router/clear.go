package router

import (
	"fmt"
	"net/netip"
	"slices"

	"pimd/internal/api"
	"pimd/mroute"
)

// Clearer removes the next page of state each time that it is called, within a step.
type Clearer func() (cleared int, more bool)

// Clear removes what the listing with the same filter shows, and asks for it again.
func (r *Router) Clear(c api.Clearing) (Clearer, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	links := slices.DeleteFunc(r.sortedLinks(), func(l *link) bool { return c.Interface != "" && c.Interface != l.Name })
	if len(links) == 0 && c.Interface != "" {
		return nil, fmt.Errorf("there is no interface %q", c.Interface)
	}
	switch c.Table {
	case api.TableGroups:
		return r.clearGroups(c.Filter, links), nil
	case api.TableRoutes:
		return r.clearRoutes(c.Filter), nil
	case api.TableNeighbors:
		return func() (cleared int, _ bool) {
			for _, l := range links {
				cleared += r.pim.ClearNeighbors(l.Index)
			}
			return cleared, false
		}, nil
	default:
		return func() (int, bool) { return r.clearCounters(c.Filter, links), false }, nil
	}
}

func (r *Router) clearCounters(f api.Filter, links []*link) (cleared int) {
	if !f.Group.IsValid() && !f.Source.IsValid() { // an interface's counts are of all groups
		for _, l := range links {
			r.rec.ResetLink(l.Index)
		}
	}
	for c, t := range r.rec.All() {
		if t.Value > 0 && f.Matches(r.Subject(t.Last)) {
			r.rec.Reset(c)
			cleared++
		}
	}
	return cleared
}

func (r *Router) clearGroups(f api.Filter, links []*link) Clearer {
	var only netip.Addr
	if f.Group.IsSingleIP() {
		only = f.Group.Addr()
	}
	next, cleared := r.Groups(f), map[string]bool{}
	return func() (n int, more bool) {
		rows, more := next()
		for _, l := range links {
			for _, row := range rows {
				if row.Interface == l.Name && (!row.Static || row.Expires > 0) {
					r.mld.Clear(l.Index, row.Group, f.Source)
					cleared[l.Name] = true
					n++
				}
			}
			if !more && cleared[l.Name] {
				r.mld.Query(l.Index, only)
			}
		}
		return n, more
	}
}

// clearRoutes lists them all first: to clear a (*,G) takes interfaces off its sources, which a filter would then miss.
func (r *Router) clearRoutes(f api.Filter) Clearer {
	var flows []mroute.Flow
	next, listing := r.Routes(f), true
	return func() (int, bool) {
		if listing {
			var rows []api.Route
			rows, listing = next()
			for _, row := range rows {
				flows = append(flows, mroute.Flow{Source: row.Source, Group: row.Group})
			}
			return 0, true
		}
		n := min(len(flows), pageSize)
		for _, flow := range flows[:n] {
			r.pim.ClearRoute(flow)
		}
		flows = flows[n:]
		return n, len(flows) > 0
	}
}
