package mld

import (
	"iter"
	"net/netip"
	"time"

	"pimd/mroute"
)

// The methods of this file read state between steps, and change nothing.

// Interface is MLD's state on a link.
type Interface struct {
	Querier   netip.Addr // zero where MLD does not run
	IsQuerier bool
	Groups    int
	Version   int // spoken now, which on an upstream link follows the Querier

	// The values in force, which a Non-Querier adopts from the Querier.
	Robustness    int
	QueryInterval time.Duration
	// The Querier's next General Query, or else the Other-Querier-Present Timer.
	NextQuery, QuerierExpires time.Duration
}

// Interface describes a link.
func (r *Router) Interface(index mroute.IfIndex) Interface {
	l := r.links[index]
	if l == nil {
		return Interface{}
	}
	if h := l.host; h != nil {
		return Interface{Querier: h.querier, Groups: h.groups, Version: h.version()}
	}
	row := Interface{Querier: l.other, IsQuerier: l.isQuerier(), Groups: l.groups.Len(), Version: l.settings.MLDVersion}
	if l.settings.MLD {
		row.Robustness, row.QueryInterval = l.robustness(), l.queryInterval()
		row.NextQuery, row.QuerierExpires = max(l.nextQuery.Sub(r.now), 0), max(l.otherPresent.Sub(r.now), 0)
	}
	if row.IsQuerier {
		row.Querier = l.Address
	}
	return row
}

// Group is what the hosts on a link want of a group, with static joins merged in.
type Group struct {
	Address  netip.Addr
	Mode     mroute.Interest // Include or Exclude
	Sources  []netip.Addr    // included or excluded, by Mode
	Version  int
	Static   bool
	Upstream bool // it is what we ask for as a proxy, and has no Expires
	Uptime   time.Duration
	Expires  time.Duration // zero if it is Static
}

// Groups yields a link's groups in order, from a given address on. No step may run meanwhile.
func (r *Router) Groups(index mroute.IfIndex, from netip.Addr) iter.Seq[Group] {
	return func(yield func(Group) bool) {
		if l := r.links[index]; l != nil && l.host != nil {
			l.host.rows(from, yield)
		} else if l != nil {
			l.groups.AscendGreaterOrEqual(&group{addr: from}, func(g *group) bool { return yield(g.row()) })
		}
	}
}

func (g *group) row() Group {
	now, expires := g.link.router.now, g.filter
	row := Group{Address: g.addr, Mode: mroute.Include, Version: 2, Static: g.static, Uptime: now.Sub(g.since)}
	if g.reported == mroute.Include {
		row.Mode = mroute.Exclude
	}
	if g.hasV1Hosts(now) || g.link.version1() {
		row.Version = 1
	}
	for s := range g.eachSource {
		if s.reported == row.Mode {
			row.Sources = append(row.Sources, s.addr)
		}
		if s.mapped {
			row.Version = 1
		}
		row.Static, expires = row.Static || s.static, max(expires, s.timer)
	}
	if !row.Static {
		row.Expires = max(expires.Sub(now), 0)
	}
	return row
}
