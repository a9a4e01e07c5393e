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
// kernel's usual rules and tables. An own address has one next hop, the link
// that holds it.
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
	s.hops.reset()
	entry, err := s.fib.match(addr, &s.hops.found)
	if err != nil {
		return mroute.RPF{}, err
	}
	usual := s.finish(entry)
	if entry.local() && usual.NextHops != nil {
		return usual, nil
	}
	if r, err := s.lookupStatic(addr); err != nil || r.NextHops != nil {
		return r, err
	}
	if r, decided, err := s.lookupMirror(addr); err != nil || decided {
		return r, err
	}
	return usual, nil
}

// finish makes a Route of an entry and the next hops just found for it.
func (s *State) finish(entry route) mroute.RPF {
	if s.vrf != 0 {
		// What a VRF's table lacks, the kernel seeks in the main one.
		s.hops.found = slices.DeleteFunc(s.hops.found, func(h mroute.NextHop) bool { return !s.links.has(h.IfIndex) })
	}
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
