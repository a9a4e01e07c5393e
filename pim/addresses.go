package pim

import (
	"maps"
	"net/netip"
	"slices"

	"pimd/mroute"
)

// addresses are the router's own routable addresses, on any interface.
type addresses struct {
	byLink   map[mroute.IfIndex][]netip.Addr
	owners   map[netip.Addr]int // how many interfaces hold each
	fallback netip.Addr         // AnyAddress's answer, once found
}

// Owns reports whether a routable address is the router's own.
func (r *Router) Owns(addr netip.Addr) bool { return r.addresses.owners[addr] > 0 }

// SetAddresses records the addresses of an interface, routed on or not.
func (r *Router) SetAddresses(index mroute.IfIndex, prefixes []netip.Prefix) {
	a := &r.addresses
	old := a.byLink[index]
	var now []netip.Addr
	for _, p := range prefixes {
		if mroute.RoutableSource(p.Addr()) {
			now = append(now, p.Addr())
			a.owners[p.Addr()]++
		}
	}
	for _, addr := range old {
		if a.owners[addr]--; a.owners[addr] == 0 {
			delete(a.owners, addr)
		}
	}
	a.byLink[index], a.fallback = now, netip.Addr{}
	if len(now) == 0 {
		delete(a.byLink, index)
	}
	for _, addr := range slices.Concat(old, now) {
		if p := r.mrib.find(addr); p != nil && p.own != r.Owns(addr) {
			r.lookUp(p)
		}
	}
}

// registerAddress picks the source address of a Register, to which the RP must
// have a route. It has one to the source's subnet.
func (r *Router) registerAddress(s *source) netip.Addr {
	if addr, ok := s.rpfInterface().onSubnet(s.addr); ok && !r.isAnycast(addr) {
		return addr
	}
	return r.AnyAddress()
}

// AnyAddress returns a routable address, that of lo first, as it has the lowest index.
func (r *Router) AnyAddress() netip.Addr {
	a := &r.addresses
	if a.fallback.IsValid() {
		return a.fallback
	}
	for _, index := range slices.Sorted(maps.Keys(a.byLink)) {
		for _, addr := range a.byLink[index] {
			if !r.isAnycast(addr) {
				a.fallback = addr
				return addr
			}
		}
	}
	return netip.Addr{}
}
