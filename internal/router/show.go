package router

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/mroute"
)

// The methods of this file answer questions, after Settle. They change nothing.

// Name returns an interface's name.
func (r *Router) Name(index mroute.IfIndex) string {
	switch l := r.links[index]; {
	case l != nil:
		return l.Name
	case index != 0:
		return r.gone.name(index)
	}
	return ""
}

// Subject names what a count or an event concerned.
func (r *Router) Subject(about report.About) api.Subject {
	return api.Subject{Interface: r.Name(about.IfIndex), Source: about.Source, Group: about.Group, Peer: about.Peer}
}

// Status fills in the sizes of the tables.
func (r *Router) Status() api.Status {
	t := r.pim.Totals()
	s := api.Status{
		Restarting: t.Restarting, Neighbors: t.Neighbors,
		Routes: t.Routes, Entries: t.Entries, EmbeddedRPs: t.EmbeddedRPs,
	}
	for _, l := range r.links {
		if l.up() {
			s.Interfaces++
			s.Groups += r.mld.Interface(l.Index).Groups
		}
	}
	return s
}

// Interfaces lists those that the config names, present or not.
func (r *Router) Interfaces(f api.Filter) (rows []api.Interface) {
	present := map[string]bool{}
	for _, l := range r.sortedLinks() {
		if present[l.Name] = true; l.settings == nil {
			continue
		}
		row := api.Interface{
			Name: l.Name, Index: int(l.Index), State: l.state, Address: l.Address, Uptime: api.SecondsOf(r.now.Sub(l.since)),
			PIM: l.settings.PIM, MLD: l.settings.MLD, Passive: l.settings.Passive, MLDProxy: l.settings.MLDProxy, MLDVersion: l.settings.MLDVersion,
		}
		p, m := r.pim.Interface(l.Index), r.mld.Interface(l.Index)
		row.ExternalSources = l.settings.ExternalSources
		row.DR, row.IsDR, row.Neighbors = p.DR, p.IsDR, p.Neighbors
		row.Querier, row.IsQuerier, row.Groups = m.Querier, m.IsQuerier, m.Groups
		row.MLDVersion = cmp.Or(m.Version, row.MLDVersion)
		row.Timers, row.Messages = timers(l.settings, p, m), r.messages(l.Index)
		rows = append(rows, row)
	}
	for _, s := range r.cfg.Interfaces {
		if !present[s.Name] && !strings.ContainsAny(s.Name, `*?[\`) {
			rows = append(rows, api.Interface{
				Name: s.Name, State: api.InterfaceMissing, PIM: s.PIM, MLD: s.MLD, Passive: s.Passive, MLDProxy: s.MLDProxy, MLDVersion: s.MLDVersion,
			})
		}
	}
	return slices.DeleteFunc(rows, func(row api.Interface) bool { return f.Interface != "" && row.Name != f.Interface })
}

// Neighbors lists the PIM neighbors.
func (r *Router) Neighbors(f api.Filter) (rows []api.Neighbor) {
	for _, l := range r.sortedLinks() {
		if f.Interface != "" && f.Interface != l.Name {
			continue
		}
		for _, n := range r.pim.Neighbors(l.Index) {
			row := api.Neighbor{
				Interface: l.Name, Address: n.Address, Addresses: append([]netip.Addr{}, n.Secondary...),
				GenerationID: n.GenerationID, IsDR: n.IsDR, Uptime: api.SecondsOf(n.Uptime), Expires: api.SecondsOf(n.Expires),
			}
			if n.HasDRPriority {
				row.DRPriority = &n.DRPriority
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// BSRs lists the scope zones.
func (r *Router) BSRs() (rows []api.BSR) {
	for _, b := range r.pim.BSRs() {
		rows = append(rows, api.BSR{
			Scope: int(b.Scope), State: string(b.State), Address: b.Address, Priority: int(b.Priority),
			HashMaskLength: int(b.HashMaskLength), Mappings: b.Mappings, Expires: api.SecondsOf(b.Expires),
		})
	}
	return rows
}

// Counters lists the counters by name. A filter applies to their last occasion.
func (r *Router) Counters(f api.Filter) (rows []api.Counter) {
	for c, t := range r.rec.All() {
		row := api.Counter{Name: c.Name, Value: t.Value, Fault: c.Fault, Reason: c.Meaning, Last: r.Subject(t.Last)}
		if t.Value > 0 {
			row.LastAgo, row.Heaviest = api.SecondsOf(r.now.Sub(t.At)), r.Heaviest(c, t.Last)
		}
		if f.Matches(row.Last) {
			rows = append(rows, row)
		}
	}
	slices.SortFunc(rows, func(a, b api.Counter) int { return cmp.Compare(a.Name, b.Name) })
	return rows
}
