package pim

import (
	"maps"
	"net/netip"
	"slices"

	"pimd/mroute"
)

// addresses are the router's own routable addresses, on any interface.
type addresses struct {
	owners   map[netip.Addr]int // how many interfaces hold each
	fallback netip.Addr         // anyAddress's answer, once found
}

// registerAddress picks the source address of a Register, to which the RP must
// have a route. It has one to the source's subnet.
func (s *source) registerAddress() netip.Addr {
	r := s.group.router
	if addr, ok := s.rpfInterface().onSubnet(s.addr); ok && !r.role.isAnycast(addr) {
		return addr
	}
	return r.anyAddress()
}

func (a *addresses) owns(addr netip.Addr) bool { return a.owners[addr] > 0 }

// count adds n owners to each routable address.
func (a *addresses) count(prefixes []netip.Prefix, n int) {
	for _, p := range prefixes {
		if addr := p.Addr(); mroute.RoutableSource(addr) {
			if a.owners[addr] += n; a.owners[addr] == 0 {
				delete(a.owners, addr)
			}
		}
	}
}

// changeAddresses follows a change in the addresses of a link, routed on or not.
func (r *Router) changeAddresses(before, after []netip.Prefix) {
	a := &r.addresses
	a.count(after, +1)
	a.count(before, -1)
	a.fallback = netip.Addr{}
	for _, prefix := range slices.Concat(before, after) {
		if p := r.mrib.find(prefix.Addr()); p != nil && p.own != a.owns(p.addr) {
			r.mrib.lookUp(p)
		}
	}
}

// anyAddress returns a routable address, that of lo first, as it has the lowest index.
func (r *Router) anyAddress() netip.Addr {
	a := &r.addresses
	if a.fallback.IsValid() {
		return a.fallback
	}
	for _, index := range slices.Sorted(maps.Keys(r.devices)) {
		for _, p := range r.devices[index].Addrs {
			if a.owns(p.Addr()) && !r.role.isAnycast(p.Addr()) {
				a.fallback = p.Addr()
				return a.fallback
			}
		}
	}
	return netip.Addr{}
}
