package pim

import (
	"net/netip"

	"pimd/mroute"
)

// This file decides DirectlyConnected(S). An address is on a link if it is in one
// of the link's subnets, or is its peer. Beyond that, a route without a gateway may
// mean a host on an unnumbered link, or anything behind the far end of a tunnel:
// only the source's packets can tell.

// locality is how sure we are that an address is on its RPF interface.
type locality uint8

const (
	offLink      locality = iota
	maybeOnLink           // in a subnet, but left to a default gateway that speaks no PIM
	likelyOnLink          // in no subnet, but routed without a gateway
	surelyOnLink
)

// shortestOnLinkPrefix sets apart default routes, also those that come in pieces like 2000::/3.
const shortestOnLinkPrefix = 16

// locate judges a next hop on l, where n is the PIM neighbor that it leads to, if any.
func (l *link) locate(p *rpfInfo, hop mroute.NextHop, n *neighbor) locality {
	hasGateway := hop.Gateway.IsValid() && hop.Gateway != p.addr
	switch inSubnet := l.OnLink(p.addr); {
	case inSubnet && !hasGateway, l.isExternal(p.addr, n):
		return surelyOnLink
	case n != nil && (hasGateway || l.PointToPoint):
		return offLink
	case inSubnet && p.byDefault:
		return maybeOnLink
	case !hasGateway && !p.byDefault:
		return likelyOnLink
	}
	return offLink
}

func isDefaultRoute(prefix netip.Prefix) bool {
	return prefix.IsValid() && prefix.Bits() < shortestOnLinkPrefix
}

// noteOrigin records where a packet came from. A nil l is the Register tunnel.
func (s *source) noteOrigin(l *link) {
	if l != nil && l == s.rpf.link {
		s.traffic.seenOnRPFLink = l.Index
	} else {
		s.traffic.seenElsewhere = true
		s.traffic.seenOnSharedTree = s.traffic.seenOnSharedTree || l == s.group.rpfInterface()
	}
}

// directlyConnected is DirectlyConnected(S).
func (s *source) directlyConnected() bool {
	switch where, t := s.rpf.locality, s.traffic; {
	case s.rpfInterface() == nil:
		return false
	case where == surelyOnLink || s.rpf.own:
		return true
	case t != nil && t.seenOnRPFLink == s.rpf.link.Index:
		return where != offLink
	default:
		return where == likelyOnLink && (t == nil || !t.seenElsewhere && t.seenOnRPFLink == 0)
	}
}

// expectedOnItsLink reports whether a directly connected source is taken from its link before the SPTbit
// is set. It is not while only the shared tree brings it, as where a switch isolates our port from its own.
func (s *source) expectedOnItsLink() bool {
	t := s.traffic
	return s.directlyConnected() && (t == nil || s.rpf.own || !t.seenOnSharedTree ||
		t.seenOnRPFLink == s.rpf.link.Index && !s.switching() || !s.notNull(sg.inheritedOlistRPT))
}
