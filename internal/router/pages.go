package router

import (
	"net/netip"
	"slices"

	"pimd/internal/api"
	"pimd/mld"
	"pimd/mroute"
	"pimd/pim"
)

// This file lists the tables that may be too long for one step.

const (
	// pageSize bounds how long one page of a listing holds up the protocols.
	pageSize = 256
	// sourcesPerRow is how many of a group's sources cost as much as a row.
	sourcesPerRow = 16
)

// Pager returns the next page of a listing each time that it is called, in any
// later step. A page may be empty while there is more.
type Pager[Row any] func() (rows []Row, more bool)

// Groups lists what hosts have joined. With f.Source, rows hold only the matching sources, and need at least one.
func (r *Router) Groups(f api.Filter) Pager[api.Group] {
	links := slices.DeleteFunc(r.sortedLinks(), func(l *link) bool { return f.Interface != "" && f.Interface != l.Name })
	first := f.Group.Masked().Addr()
	from := first
	return func() (rows []api.Group, more bool) {
		for work := 0; len(links) > 0; links, from = links[1:], first {
			for g := range r.mld.Groups(links[0].Index, from) {
				if f.Group.IsValid() && !f.Group.Contains(g.Address) {
					break
				}
				if from = g.Address; work >= pageSize {
					return rows, true
				}
				work += 1 + len(g.Sources)/sourcesPerRow
				if row := groupRow(links[0].Name, g, f.Source); !f.Source.IsValid() || len(row.Sources) > 0 {
					rows = append(rows, row)
				}
			}
		}
		return rows, false
	}
}

var modes = map[mroute.Interest]api.FilterMode{mroute.Include: api.ModeInclude, mroute.Exclude: api.ModeExclude}

func groupRow(name string, g mld.Group, only netip.Prefix) api.Group {
	sources := slices.DeleteFunc(g.Sources, func(s netip.Addr) bool { return only.IsValid() && !only.Contains(s) })
	return api.Group{
		Interface: name, Group: g.Address, Mode: modes[g.Mode], Sources: append([]netip.Addr{}, sources...),
		Version: g.Version, Static: g.Static, Upstream: g.Upstream, Uptime: api.SecondsOf(g.Uptime), Expires: api.SecondsOf(g.Expires),
	}
}

// Routes lists the (*,G) and (S,G) routes.
func (r *Router) Routes(f api.Filter) Pager[api.Route] {
	from := mroute.Flow{Group: f.Group.Masked().Addr()}
	adjacent := f.Group.IsSingleIP() && f.Source.IsValid() // nothing lies between the routes that match
	if adjacent {
		from.Source = f.Source.Masked().Addr()
	}
	return func() (rows []api.Route, more bool) {
		work := 0
		for route := range r.pim.Routes(from) {
			if f.Group.IsValid() && !f.Group.Contains(route.Group) || adjacent && !f.Source.Contains(route.Source) {
				break
			}
			if from, work = route.Flow, work+1; work > pageSize {
				return rows, true
			}
			if (!f.Source.IsValid() || f.Source.Contains(route.Source)) && (f.Interface == "" || r.involves(route, f.Interface)) {
				rows = append(rows, r.routeRow(route))
			}
		}
		return rows, false
	}
}

func (r *Router) involves(route pim.Route, name string) bool {
	named := func(index mroute.IfIndex) bool { return r.Name(index) == name }
	return named(route.In) || slices.ContainsFunc(route.Out, named) ||
		slices.ContainsFunc(route.Downstream, func(d pim.Downstream) bool { return named(d.IfIndex) })
}

func (r *Router) routeRow(route pim.Route) api.Route {
	row := api.Route{
		Source: route.Source, Group: route.Group, RP: route.RP, Incoming: r.Name(route.In), Upstream: route.Upstream,
		Joined: route.Joined, SPT: route.SPT, RPTPruned: route.RPTPruned, Register: string(route.Register),
		Installed: route.Installed, Held: route.Stale, Outgoing: []string{}, Downstream: []api.Downstream{},
		Uptime: api.SecondsOf(route.Uptime), NextJoin: api.SecondsOf(route.NextJoin), Keepalive: api.SecondsOf(route.Keepalive),
	}
	for _, index := range route.Out {
		row.Outgoing = append(row.Outgoing, r.Name(index))
	}
	for _, d := range route.Downstream {
		row.Downstream = append(row.Downstream, api.Downstream{
			Interface: r.Name(d.IfIndex), Listeners: string(modes[d.Listeners]), Join: string(d.Join), RPT: string(d.RPT),
			Assert: string(d.Assert), AssertWinner: d.AssertWinner, Expires: api.SecondsOf(d.Expires),
		})
	}
	if route.Installed {
		r.addCounters(&row, route)
	}
	return row
}

// RPs lists the static and BSR mappings, then the embedded RPs in use.
func (r *Router) RPs(f api.Filter) Pager[api.RP] {
	var last pim.RP
	return func() (rows []api.RP, more bool) {
		work := 0
		for rp := range r.pim.RPs(f.Group, last) {
			if work++; work > pageSize {
				return rows, true
			}
			if last = rp; f.Interface == "" || f.Interface == r.Name(rp.In) {
				rows = append(rows, api.RP{
					Address: rp.Address, Groups: rp.Groups, Origin: rp.Origin.String(), Priority: int(rp.Priority), Self: rp.Self,
					Incoming: r.Name(rp.In), Upstream: rp.Upstream, Active: rp.Active, Expires: api.SecondsOf(rp.Expires),
					AnycastPeers: r.anycastPeers(rp),
				})
			}
		}
		return rows, false
	}
}
