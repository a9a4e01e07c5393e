package mld

import (
	"net/netip"

	"pimd/internal/api"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// workPerRow bounds the groups and sources that Groups visits, for each row asked for.
const workPerRow = 16

// Count returns the number of groups, summed over the links.
func (r *Router) Count() int {
	n := 0
	for _, l := range r.links {
		n += l.groups.Len()
	}
	return n
}

// Describe returns a link's Querier, which is the zero Addr where MLD does not
// run, and its number of groups.
func (r *Router) Describe(index mroute.IfIndex) (querier netip.Addr, isQuerier bool, groups int) {
	i, found := r.find(index)
	if !found {
		return netip.Addr{}, false, 0
	}
	l := r.links[i]
	if l.isQuerier() {
		return l.address, true, l.groups.Len()
	}
	return l.other, false, l.groups.Len()
}

// Cursor is a place in the listing of groups, which stays good whatever changes
// meanwhile. The zero value is the start.
type Cursor struct {
	index mroute.IfIndex
	group netip.Addr
}

// Groups returns up to limit rows, by interface index and group. The work of a
// call is bounded, so a page may be short or empty while more is true. With
// f.Source, rows hold only the matching sources, and need at least one.
func (r *Router) Groups(now timer.Time, f api.Filter, after Cursor, limit int) (rows []api.Group, next Cursor, more bool) {
	limit, next = max(limit, 1), after
	work := 0
	first, _ := r.find(after.index)
	for _, l := range r.links[first:] {
		if f.Interface != "" && f.Interface != l.Name {
			continue
		}
		l.groupKey.addr = f.Group.Masked().Addr()
		if l.Index == after.index && l.groupKey.addr.Less(after.group) {
			l.groupKey.addr = after.group
		}
		l.groups.AscendGreaterOrEqual(&l.groupKey, func(g *group) bool {
			if f.Group.IsValid() && !f.Group.Contains(g.addr) {
				return false
			}
			if (Cursor{l.Index, g.addr}) == after {
				return true
			}
			if more = len(rows) == limit || work/workPerRow >= limit; more {
				return false
			}
			if row := g.row(now, f.Source); !f.Source.IsValid() || len(row.Sources) > 0 {
				rows = append(rows, row)
			}
			next, work = Cursor{l.Index, g.addr}, work+1+int(g.sources)
			return true
		})
		if more {
			break
		}
	}
	return rows, next, more
}

// row shows the group as the Host knows it, with static joins merged in.
func (g *group) row(now timer.Time, only netip.Prefix) api.Group {
	row := api.Group{
		Interface: g.link.Name, Group: g.addr, Mode: api.ModeInclude, Sources: []netip.Addr{},
		Version: 2, Static: g.static, Uptime: api.SecondsOf(now.Sub(g.since)),
	}
	shown, expires := mroute.Include, g.filter
	if g.told == mroute.Include {
		row.Mode, shown = api.ModeExclude, mroute.Exclude
	}
	if g.hasV1Hosts(now) || g.link.version1() {
		row.Version = 1
	}
	for s := range g.eachSource {
		if s.told == shown && (!only.IsValid() || only.Contains(s.addr)) {
			row.Sources = append(row.Sources, s.addr)
		}
		if s.mapped {
			row.Version = 1
		}
		row.Static, expires = row.Static || s.static, max(expires, s.timer)
	}
	if !row.Static {
		row.Expires = api.SecondsOf(max(expires.Sub(now), 0))
	}
	return row
}
