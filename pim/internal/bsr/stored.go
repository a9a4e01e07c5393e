package bsr

import (
	"maps"
	"net/netip"
	"slices"

	"pimd/pim/wire"
)

// storedBSM is the last BSM from the current BSR, put together from its
// fragments (section 4.1.1).
type storedBSM struct {
	id             messageID
	hashMaskLength uint8
	complete       map[netip.Prefix]wire.BootstrapRange
	partial        map[netip.Prefix]wire.BootstrapRange // still short of RP Count
	size           int                                  // the cost of both maps
}

func newStoredBSM(m bsm) storedBSM {
	return storedBSM{
		id: m.id(), hashMaskLength: m.HashMaskLength,
		complete: map[netip.Prefix]wire.BootstrapRange{},
		partial:  map[netip.Prefix]wire.BootstrapRange{},
	}
}

// cost is what a range counts toward the limit.
func cost(g wire.BootstrapRange) int { return max(1, len(g.RPs)) }

// take removes a range from one of the maps.
func (s *storedBSM) take(from map[netip.Prefix]wire.BootstrapRange, groups netip.Prefix) (wire.BootstrapRange, bool) {
	g, ok := from[groups]
	if ok {
		delete(from, groups)
		s.size -= cost(g)
	}
	return g, ok
}

// join returns a copy of g with the RPs that earlier fragments gave for it.
func (s *storedBSM) join(g wire.BootstrapRange) (joined wire.BootstrapRange, consistent bool) {
	earlier, found := s.take(s.partial, g.Prefix)
	if !found || len(g.RPs) == int(g.RPCount) {
		g.RPs = slices.Clone(g.RPs)
		return g, true
	}
	for _, rp := range g.RPs {
		if !lists(earlier.RPs, rp.Addr) { // a fragment may come twice
			earlier.RPs = append(earlier.RPs, rp)
		}
	}
	return earlier, earlier.RPCount == g.RPCount && len(earlier.RPs) <= int(g.RPCount)
}

// keep stores a range if the message then stays within budget.
func (s *storedBSM) keep(g wire.BootstrapRange, budget int) bool {
	into := s.partial
	if len(g.RPs) == int(g.RPCount) {
		into = s.complete
	}
	s.take(into, g.Prefix)
	if s.size+cost(g) > budget {
		return false
	}
	into[g.Prefix] = g
	s.size += cost(g)
	return true
}

func sortedRanges(ranges map[netip.Prefix]wire.BootstrapRange) []wire.BootstrapRange {
	return slices.SortedFunc(maps.Values(ranges), func(a, b wire.BootstrapRange) int { return a.Prefix.Compare(b.Prefix) })
}

func lists(rps []wire.BootstrapRP, addr netip.Addr) bool {
	return slices.ContainsFunc(rps, func(rp wire.BootstrapRP) bool { return rp.Addr == addr })
}
