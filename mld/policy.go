package mld

import (
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// netip's own predicates would take IPv4-mapped addresses for these.
var (
	multicast = netip.MustParsePrefix("ff00::/8")
	linkLocal = netip.MustParsePrefix("fe80::/10")
)

// groupRefusal returns why hosts may not join a routed group, or nil.
func (l *link) groupRefusal(group netip.Addr) *report.Counter {
	switch {
	case l.settings.Bounds(group):
		return groupBounded
	case !l.settings.MLDGroups.Allows(group):
		return groupFiltered
	}
	return nil
}

// sourceRefusal returns why hosts may not ask for a source, or nil.
func (l *link) sourceRefusal(source netip.Addr) *report.Counter {
	switch {
	case !mroute.RoutableSource(source):
		return badSource
	case !l.settings.MLDSources.Allows(source):
		return sourceFiltered
	}
	return nil
}

// full reports whether hosts may add no more groups.
func (l *link) full() bool { return l.groups.Len() >= l.router.cfg.Limits.GroupsPerInterface }

// admitGroup reports whether state may be kept for a group that a host names.
func (l *link) admitGroup(group netip.Addr) bool {
	refusal := badGroup
	if multicast.Contains(group) {
		if !mroute.RoutableGroup(group) {
			return false
		}
		refusal = l.groupRefusal(group)
	}
	if refusal != nil {
		l.count(refusal, mroute.Flow{Group: group})
	}
	return refusal == nil
}

// admitSources returns a record's sources without the refused ones, valid until
// the next call. Those are never forwarded, so it is no fault to leave them out
// of a list of unwanted sources.
func (l *link) admitSources(record wire.Record) []netip.Addr {
	admitted := l.router.admitted[:0]
	for _, source := range record.Sources {
		if refusal := l.sourceRefusal(source); refusal == nil {
			admitted = append(admitted, source)
		} else if record.Type != wire.Block && !excludes(record.Type) {
			l.count(refusal, mroute.Flow{Source: source, Group: record.Group})
		}
	}
	l.router.admitted = admitted
	return admitted
}

// applyPolicy withdraws what hosts could no longer ask for.
func (l *link) applyPolicy(now timer.Time) {
	groups := make([]*group, 0, l.groups.Len())
	l.groups.Ascend(func(g *group) bool {
		groups = append(groups, g)
		return true
	})
	for _, g := range groups {
		g.applyPolicy(now)
		g.settle()
	}
}

func (g *group) applyPolicy(now timer.Time) {
	l := g.link
	refused := !l.settings.MLD || l.groupRefusal(g.addr) != nil
	mapped := l.mappedSources(g.addr)
	for _, s := range g.allSources() {
		unmapped := s.mapped && !slices.Contains(mapped, s.addr)
		// The Exclude List of a refused group goes last, with the mode.
		if refused && s.timer.Running() || unmapped || l.sourceRefusal(s.addr) != nil {
			s.delete()
		} else if !refused && l.router.isSSM(g.addr) && s.included > s.timer {
			s.set(s.included) // an any-source Report has taken it off the Requested List
		}
	}
	if refused || l.router.isSSM(g.addr) {
		g.olderHost = timer.Off
		if g.excluding() {
			g.switchToInclude(now)
		}
	}
}

// samePolicy reports whether two settings let hosts join the same flows.
func samePolicy(a, b *config.Interface) bool {
	return a.MLD == b.MLD && a.BoundaryScope == b.BoundaryScope &&
		a.MLDGroups.Equal(b.MLDGroups) && a.MLDSources.Equal(b.MLDSources) &&
		slices.EqualFunc(a.SSMMaps, b.SSMMaps, func(a, b config.SSMMap) bool {
			return a.Groups.Equal(b.Groups) && slices.Equal(a.Sources, b.Sources)
		})
}
