package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/mroute"
)

// This file makes a link's external_sources act as its subnets do: they lead RPF
// to the link, and their sources are directly connected.

var externalRegistered = report.NewCounter("pim_external_sources", "flows that were registered because external_sources lists their source")

// longestMatch returns the zero Prefix if none holds addr.
func longestMatch(prefixes []netip.Prefix, addr netip.Addr) (longest netip.Prefix) {
	for _, p := range prefixes {
		if p.Contains(addr) && p.Bits() > longest.Bits() {
			longest = p
		}
	}
	return longest
}

// isExternal reports whether addr counts as being on l, where the route leads to n.
// A prefix as short as a default route claims only what no PIM router does.
func (l *link) isExternal(addr netip.Addr, n *neighbor) bool {
	p := longestMatch(l.settings.ExternalSources, addr)
	return p.IsValid() && (n == nil || !isDefaultRoute(p))
}

// route looks an address up in the unicast routes and in external_sources. The longest match wins, and the latter on a tie.
func (m *mrib) route(addr netip.Addr) (mroute.RPF, error) {
	unicast, err := m.router.lookUpRPF(addr)
	var best mroute.RPF
	for _, e := range m.external {
		p := longestMatch(e.prefixes, addr)
		if !p.IsValid() || len(unicast.NextHops) > 0 && (isDefaultRoute(p) || p.Bits() < unicast.Prefix.Bits()) {
			continue
		}
		routedHere := slices.ContainsFunc(unicast.NextHops, func(hop mroute.NextHop) bool { return hop.IfIndex == e.index })
		if p.Bits() > best.Prefix.Bits() || p.Bits() == best.Prefix.Bits() && routedHere {
			best = mroute.RPF{Prefix: p, NextHops: []mroute.NextHop{{IfIndex: e.index}}}
		}
	}
	if best.Prefix.IsValid() {
		return best, err
	}
	return unicast, err
}

// externalLink is a link that has external_sources, and those that the cached routes know of.
type externalLink struct {
	index    mroute.IfIndex
	prefixes []netip.Prefix
}

// noteExternal must follow each change to a link or its settings.
func (m *mrib) noteExternal(index mroute.IfIndex) {
	var before, now []netip.Prefix
	i, found := slices.BinarySearchFunc(m.external, index, func(e externalLink, index mroute.IfIndex) int { return cmp.Compare(e.index, index) })
	if found {
		before = m.external[i].prefixes
		m.external = slices.Delete(m.external, i, i+1)
	}
	if l := m.router.links[index]; l != nil && len(l.settings.ExternalSources) > 0 {
		now = l.settings.ExternalSources
		m.external = slices.Insert(m.external, i, externalLink{index, now})
	}
	if !slices.Equal(before, now) {
		for _, p := range slices.Concat(before, now) {
			m.router.RoutesChanged(p)
		}
	}
}

// countIfExternal is for a source whose Registers begin.
func (s *source) countIfExternal() {
	if l := s.rpfInterface(); l != nil && !l.OnLink(s.addr) && l.isExternal(s.addr, nil) {
		s.group.router.rec.Count(externalRegistered, l.about(s.flow(), netip.Addr{}))
	}
}
