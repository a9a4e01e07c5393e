package router

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/internal/router/why"
	"pimd/mld"
	"pimd/mroute"
	"pimd/rpmap"
)

// The methods of this file answer questions, after Settle. They change nothing.

// pageSize bounds how long one page of a listing holds up the protocols.
const pageSize = 256

// Name returns an interface's name.
func (r *Router) Name(index mroute.IfIndex) string {
	switch l := r.links[index]; {
	case l != nil:
		return l.Name
	case index != 0:
		return "#" + strconv.Itoa(int(index))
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
		Restarting: r.pim.Restarting(), Neighbors: t.Neighbors, Groups: r.mld.Count(),
		Routes: t.Routes, Entries: t.Entries, EmbeddedRPs: t.EmbeddedRPs,
	}
	for _, l := range r.links {
		if l.up() {
			s.Interfaces++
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
			Name: l.Name, Index: int(l.Index), State: l.state, Address: l.address, Uptime: api.SecondsOf(r.now.Sub(l.since)),
			PIM: l.settings.PIM, MLD: l.settings.MLD, Passive: l.settings.Passive, MLDVersion: l.settings.MLDVersion,
		}
		row.DR, row.Neighbors = r.pim.Describe(l.Index)
		row.IsDR = l.up() && row.DR == l.address
		row.Querier, row.IsQuerier, row.Groups = r.mld.Describe(l.Index)
		rows = append(rows, row)
	}
	for _, s := range r.cfg.Interfaces {
		if !present[s.Name] && !strings.ContainsAny(s.Name, `*?[\`) {
			rows = append(rows, api.Interface{
				Name: s.Name, State: api.InterfaceMissing, PIM: s.PIM, MLD: s.MLD, Passive: s.Passive, MLDVersion: s.MLDVersion,
			})
		}
	}
	return slices.DeleteFunc(rows, func(row api.Interface) bool { return f.Interface != "" && row.Name != f.Interface })
}

// Neighbors lists the PIM neighbors.
func (r *Router) Neighbors(f api.Filter) (rows []api.Neighbor) {
	for _, l := range r.sortedLinks() {
		if f.Interface == "" || f.Interface == l.Name {
			rows = append(rows, r.pim.Neighbors(l.Index)...)
		}
	}
	return rows
}

// Pager returns the next page of a listing each time that it is called, in any
// later step. A page may be empty while there is more.
type Pager[Row any] func() (rows []Row, more bool)

// Groups lists what hosts have joined.
func (r *Router) Groups(f api.Filter) Pager[api.Group] {
	var at mld.Cursor
	return func() (rows []api.Group, more bool) {
		rows, at, more = r.mld.Groups(r.now, f, at, pageSize)
		return rows, more
	}
}

// Routes lists the (*,G) and (S,G) routes.
func (r *Router) Routes(f api.Filter) Pager[api.Route] {
	var at mroute.Flow
	return func() (rows []api.Route, more bool) {
		rows, at = r.pim.Routes(f, at, pageSize)
		return rows, at.Group.IsValid()
	}
}

// RPs lists the static and BSR mappings, then the embedded RPs in use.
func (r *Router) RPs(f api.Filter) Pager[api.RP] {
	var pending []api.RP
	var at netip.Addr
	started, scanned := false, f.Group.IsSingleIP()
	return func() (rows []api.RP, more bool) {
		if !started {
			pending, started = r.mappings(f), true
		}
		if len(pending) == 0 && !scanned {
			var rps []netip.Addr
			rps, at = r.pim.EmbeddedRPs(f.Group, at, pageSize)
			for _, rp := range rps {
				pending = append(pending, api.RP{Address: rp, Origin: rpmap.Embedded.String()})
			}
			scanned = !at.IsValid()
		}
		n := min(len(pending), pageSize)
		for _, row := range pending[:n] {
			if r.pim.DescribeRP(&row); f.Interface == "" || f.Interface == row.Incoming {
				rows = append(rows, row)
			}
		}
		pending = pending[n:]
		return rows, len(pending) > 0 || !scanned
	}
}

func (r *Router) mappings(f api.Filter) []api.RP {
	if m := r.rps.Lookup(f.Group.Addr()); f.Group.IsSingleIP() && m.Origin == rpmap.Embedded {
		if !m.RP.IsValid() {
			return nil
		}
		return []api.RP{{Address: m.RP, Origin: m.Origin.String()}}
	}
	var rows []api.RP
	for _, static := range r.cfg.StaticRPs {
		for _, groups := range static.Groups {
			rows = append(rows, api.RP{Address: static.Address, Groups: groups, Origin: rpmap.Static.String()})
		}
	}
	return slices.DeleteFunc(append(rows, r.bsr.RPs(r.now)...), func(row api.RP) bool {
		return f.Group.IsValid() && !f.Group.Overlaps(row.Groups)
	})
}

// BSRs lists the scope zones.
func (r *Router) BSRs() []api.BSR { return r.bsr.BSRs(r.now) }

// Counters lists the counters by name. A filter applies to their last occasion.
func (r *Router) Counters(f api.Filter) (rows []api.Counter) {
	for c, t := range r.rec.All() {
		row := api.Counter{Name: c.Name, Value: t.Value, Fault: c.Fault, Reason: c.Meaning, Last: r.Subject(t.Last)}
		if t.Value > 0 {
			row.LastAgo = api.SecondsOf(r.now.Sub(t.At))
		}
		if f.Matches(row.Last) {
			rows = append(rows, row)
		}
	}
	slices.SortFunc(rows, func(a, b api.Counter) int { return cmp.Compare(a.Name, b.Name) })
	return rows
}

// Why walks this router's part of a stream's path. Without a source it takes
// one that works if there is any, and otherwise the one that gets furthest.
func (r *Router) Why(group, source netip.Addr) (steps []api.Step) {
	const candidates = 64
	sources := []netip.Addr{source}
	if known := r.pim.Sources(group, candidates); !source.IsValid() && len(known) > 0 {
		sources = known
	}
	for _, s := range sources {
		c := why.Case{Facts: r.pim.Facts(mroute.Flow{Source: s, Group: group}), Name: r.Name}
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

// Entry returns what the kernel should hold for a flow.
func (r *Router) Entry(flow mroute.Flow) (mroute.Entry, bool) { return r.pim.Entry(flow) }

// Entries yields, in order, what the kernel should hold for the flows after a given one.
func (r *Router) Entries(after mroute.Flow) iter.Seq[mroute.Entry] { return r.pim.Entries(after) }
