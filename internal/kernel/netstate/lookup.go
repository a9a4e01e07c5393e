package netstate

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"pimd/mroute"
)

// Lookup returns the RPF route toward an address. The first of these to answer
// wins: the router's own addresses, the static RPF routes, rpf.table, and the
// kernel's usual rules and tables. But a connected subnet wins over a shorter
// route of any kind, and over the kernel's other routes for the same prefix.
// An own address has one next hop, the link that holds it.
//
// An unreachable address gives the zero Route and no error. NextHops is sorted,
// is shared between results, and must not be changed.
func (s *State) Lookup(addr netip.Addr) (mroute.RPF, error) {
	if !routable(addr) {
		return mroute.RPF{}, nil
	}
	r, err := s.lookup(addr)
	if err != nil {
		return mroute.RPF{}, fmt.Errorf("looking up the route to %s: %w", addr, err)
	}
	return r, nil
}

func (s *State) lookup(addr netip.Addr) (mroute.RPF, error) {
	entry, err := s.match(addr)
	if err != nil {
		return mroute.RPF{}, err
	}
	usual := s.finish(entry)
	if entry.local() && usual.NextHops != nil {
		return usual, nil
	}
	if usual, err = s.preferConnected(addr, usual); err != nil {
		return mroute.RPF{}, err
	}
	r, err := s.lookupStatic(addr)
	decided := r.NextHops != nil
	if err == nil && !decided {
		r, decided, err = s.lookupMirror(addr)
	}
	if err == nil && (!decided || s.connectedWithin(addr, usual, r.Prefix)) {
		return usual, nil
	}
	if r.NextHops == nil {
		return mroute.RPF{}, err
	}
	return r, err
}

// preferConnected finds the route of a connected subnet that another hides by its
// metric, as a routing daemon's do. The subnet's hosts still send on their own link.
func (s *State) preferConnected(addr netip.Addr, usual mroute.RPF) (mroute.RPF, error) {
	if len(usual.NextHops) == 0 || !usual.NextHops[0].Gateway.IsValid() {
		return usual, nil
	}
	link := s.links.withSubnet(usual.Prefix)
	if link == 0 {
		return usual, nil
	}
	s.hops.reset()
	entry, err := s.fib.match(addr, sender{out: link}, &s.hops.found)
	if r := s.finish(entry); r.Prefix == usual.Prefix && !r.NextHops[0].Gateway.IsValid() {
		return r, nil
	}
	return usual, err
}

// connectedWithin reports whether the usual route to addr is to one of the router's
// own links, and longer than another. Against a default route it is enough that
// it has no gateway and is no larger than a subnet, as on an unnumbered link.
func (s *State) connectedWithin(addr netip.Addr, usual mroute.RPF, other netip.Prefix) bool {
	const subnetBits = 64
	return usual.Prefix.Bits() > other.Bits() && slices.ContainsFunc(usual.NextHops, func(h mroute.NextHop) bool {
		return !h.Gateway.IsValid() && (s.links.get(h.IfIndex).OnLink(addr) || other.Bits() == 0 && usual.Prefix.Bits() >= subnetBits)
	})
}

// dropOtherVRFs is needed since what a VRF's table lacks, the kernel seeks in the main one.
func (s *State) dropOtherVRFs() {
	if s.vrf != 0 {
		s.hops.found = slices.DeleteFunc(s.hops.found, func(h mroute.NextHop) bool { return s.links.get(h.IfIndex).Index == 0 })
	}
}

// finish makes a Route of an entry and the next hops just found for it.
func (s *State) finish(entry route) mroute.RPF {
	s.dropOtherVRFs()
	if len(s.hops.found) == 0 {
		return mroute.RPF{}
	}
	return mroute.RPF{Prefix: entry.prefix, NextHops: s.hops.share(), Preference: entry.preference(), Metric: entry.metric}
}

// hopSets spares most look-ups an allocation, and their callers the memory: a
// router has many routes but few sets of next hops.
type hopSets struct {
	found []mroute.NextHop
	known map[hopSetKey][]mroute.NextHop
}

type hopSetKey struct {
	first, last mroute.NextHop
	count       int
}

const maxHopSets = 4096

func (h *hopSets) reset() { h.found = h.found[:0] }

// share returns a lasting copy of the hops found.
func (h *hopSets) share() []mroute.NextHop {
	slices.SortFunc(h.found, func(a, b mroute.NextHop) int {
		return cmp.Or(cmp.Compare(a.IfIndex, b.IfIndex), a.Gateway.Compare(b.Gateway))
	})
	hops := slices.Compact(h.found)
	key := hopSetKey{hops[0], hops[len(hops)-1], len(hops)}
	if known := h.known[key]; slices.Equal(known, hops) {
		return known
	}
	if h.known == nil || len(h.known) >= maxHopSets {
		h.known = map[hopSetKey][]mroute.NextHop{}
	}
	h.known[key] = slices.Clip(slices.Clone(hops))
	return h.known[key]
}
