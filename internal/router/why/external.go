package why

import (
	"cmp"
	"net/netip"
	"slices"
)

// This file checks sources that are behind a router without PIM.

func (l Link) listsExternal(addr netip.Addr) bool {
	return l.Settings != nil && slices.ContainsFunc(l.Settings.ExternalSources, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// offLink explains packets from a source that is not directly connected to the link on which they arrive.
func offLink(source netip.Addr, l Link) finding {
	if l.listsExternal(source) {
		return broken(sourceOffLink, "%s sends on %s, whose external_sources lists it, but a better route leads elsewhere", source, l.Name).
			do("List a prefix as long as that route's (`ip -6 route get fibmatch %s`), or remove the route.", source)
	}
	subnet, _ := source.Prefix(64)
	return broken(sourceOffLink, "%s sends on %s, but is not on the link: it is in none of its subnets", source, l.Name).
		do("If it is behind a router without PIM, set external_sources = [%q] on %s and reload. Otherwise give it an address in a subnet of %[2]s.",
			subnet, l.Name)
}

// unjoinedAdvice is for a stream that comes although we cannot send Joins on l.
func (c *Case) unjoinedAdvice(l Link) string {
	if !c.OnSPT || c.silent() {
		return ""
	}
	return " The stream comes without Joins for now. If the source is behind an MLD proxy or a router without PIM, list it in external_sources on " + l.Name + " instead."
}

// externalSource finds a source that no DR registers, because no PIM router stands between it and us.
func (c *Case) externalSource() finding {
	path := c.ToSource
	if l := c.link(path.Hop.IfIndex); path.Direct && !l.OnLink(c.Source) && l.listsExternal(c.Source) {
		return fine("external_sources has the source count as being on %s", l.Name)
	}
	if path.Direct || c.Registered || !c.Mapping.RP.IsValid() || c.WrongIIF == 0 && (c.silent() || len(c.SourceTree.Out) > 0) {
		return finding{}
	}
	l := c.link(cmp.Or(c.WrongIIF, c.In))
	if l.OnLink(c.Source) || !l.routed() {
		return finding{}
	}
	// Toward the RP, it is more likely a PIM router that we do not hear.
	unheard := l.Index == c.ToRP.Hop.IfIndex && !c.ToRP.Neighbor.IsValid()
	if !unheard && (l.Neighbors == 0 || l.Index == path.Hop.IfIndex && !path.Neighbor.IsValid()) {
		return offLink(c.Source, l)
	}
	return finding{}
}
