package pim

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

var registerSourceMissing = report.NewWarning("pim_register_source_missing",
	"register_source is on no interface, so Registers come from the address that the kernel chooses")

// addresses are the router's own routable addresses, on any interface.
type addresses struct {
	owners   map[netip.Addr]int // how many interfaces hold each
	fallback netip.Addr         // anyAddress's answer, once found
}

// sourceChoice is the kernel's source address toward an RP. Routes, addresses and
// their lifetimes all change it, some without a word, so it is asked for anew.
type sourceChoice struct {
	addr  netip.Addr
	until timer.Time
}

const sourceChoiceLife = time.Second

// registerAddress picks the source of a Register, to which the RP's Register-Stop must find
// its way. Failing the config and the kernel, the RP surely has a route to the source's subnet.
func (s *source) registerAddress() netip.Addr {
	r, rp := s.group.router, s.group.rp
	usable := func(addr netip.Addr) bool { return r.addresses.owns(addr) && !r.role.isAnycast(addr) }
	if configured := r.cfg.RegisterSource; r.addresses.owns(configured) {
		return configured
	} else if configured.IsValid() {
		r.rec.Count(registerSourceMissing, report.About{Peer: configured})
	}
	choice := &rp.rp.source
	if r.sourceFor != nil && r.now >= choice.until {
		*choice = sourceChoice{r.sourceFor(rp.addr), r.now.Add(sourceChoiceLife)}
	}
	if usable(choice.addr) {
		return choice.addr
	}
	for _, p := range s.rpfInterface().Addrs {
		if p.Contains(s.addr) && usable(p.Addr()) {
			return p.Addr()
		}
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
