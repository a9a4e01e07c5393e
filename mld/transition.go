package mld

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mld/wire"
)

// transition is Tables 7 and 8 (7.4.1 and 7.4.2). Each comment gives the actions
// in INCLUDE(A) for a record with sources B, then in EXCLUDE(X,Y) for one with A.
func (g *group) transition(now timer.Time, record wire.Record, from origin) {
	mali, sources := now.Add(g.link.mali()), record.Sources
	switch record.Type {
	case wire.IsInclude, wire.Allow:
		// (B)=MALI
		// (A)=MALI
		g.request(sources, mali, from)

	case wire.ToInclude:
		// (B)=MALI, Send Q(MA,A-B)
		// (A)=MALI, Send Q(MA,X-A), Send Q(MA)
		g.request(sources, mali, from)
		g.queryOthers(now, g.unnamed(sources))

	case wire.Block:
		// Send Q(MA,A*B)
		// (A-X-Y)=Filter Timer, Send Q(MA,A-Y)
		if g.excluding() {
			g.listNew(sources, g.filter)
		}
		g.querySources(now, g.records(sources))

	case wire.IsExclude:
		// (B-A)=0, Delete (A-B), Filter Timer=MALI
		// (A-X-Y)=MALI, Delete (X-A), Delete (Y-A), Filter Timer=MALI
		fresh := timer.Off
		if g.excluding() {
			fresh = mali
		}
		g.exclude(sources, fresh, mali)

	case wire.ToExclude:
		// (B-A)=0, Delete (A-B), Send Q(MA,A*B), Filter Timer=MALI
		// (A-X-Y)=Filter Timer, Delete (X-A), Delete (Y-A), Send Q(MA,A-Y), Filter Timer=MALI
		if g.exclude(sources, g.filter, mali) {
			g.querySources(now, g.records(sources))
		}
	}
}

// request sets the timers of sources, listing those that are new.
func (g *group) request(addrs []netip.Addr, deadline timer.Time, from origin) {
	for _, addr := range addrs {
		if s := g.admitSource(addr); s != nil {
			s.mapped = from == fromSSMMap && (s.mapped || !s.listed)
			s.included = deadline
			s.set(deadline)
		}
	}
}

// listNew lists the sources that are on no list, and leaves the others as they are.
func (g *group) listNew(addrs []netip.Addr, deadline timer.Time) {
	for _, addr := range addrs {
		if s := g.admitSource(addr); s != nil && !s.listed {
			s.set(deadline)
		}
	}
}

// exclude enters or renews EXCLUDE mode with just these sources, of which the
// new ones get the timer fresh. If PIM refuses the (*,G), nothing changes.
func (g *group) exclude(addrs []netip.Addr, fresh, filter timer.Time) bool {
	entering := !g.excluding()
	g.filter = filter
	if !g.publish() {
		g.filter = timer.Off
		return false
	}
	for _, s := range g.unnamed(addrs) {
		s.unlist()
	}
	if entering {
		g.publishSources()
	}
	g.listNew(addrs, fresh)
	return true
}

// publishSources follows a change in the group that bears on all its sources.
func (g *group) publishSources() {
	for _, s := range g.allSources() {
		s.publish()
	}
}

// records returns the records that exist of addrs.
func (g *group) records(addrs []netip.Addr) []*source {
	var sources []*source
	for _, addr := range addrs {
		if s := g.source(addr); s != nil {
			sources = append(sources, s)
		}
	}
	return sources
}
