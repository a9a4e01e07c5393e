package plan

import (
	"cmp"
	"net/netip"
	"slices"
)

// maxPaths is how many equal paths share a prefix's load.
const maxPaths = 16

// Rank is what BGP's decision process compares.
type Rank struct {
	LocalPref    uint32
	ASPathLength int
	Origin       uint8
	NeighborAS   uint32 // the first of the AS path
	MED          uint32
	RouterID     netip.Addr // the ORIGINATOR_ID, if it was reflected
	Reflections  int        // the length of the CLUSTER_LIST
}

// preference is RFC 4271 section 9.1.1, and steps (a) and (b) of 9.1.2.2.
func preference(a, b Path) int {
	return cmp.Or(cmp.Compare(b.LocalPref, a.LocalPref), a.ASPathLength-b.ASPathLength, cmp.Compare(a.Origin, b.Origin))
}

// order is step (d), and then the tie breaks: (f), (g) and RFC 4456 section 9.
func order(a, b Path) int {
	external := func(p Path) int {
		if p.External {
			return 0
		}
		return 1
	}
	return cmp.Or(preference(a, b), external(a)-external(b), a.RouterID.Compare(b.RouterID),
		a.Reflections-b.Reflections, a.Peer.Compare(b.Peer), a.NextHop.Compare(b.NextHop), cmp.Compare(a.ID, b.ID))
}

// choose returns the best of some paths, followed by those that lose only a tie
// break to it and lead to the same AS, and then the others.
func choose(usable []Choice) (best, others []Choice) {
	slices.SortFunc(usable, func(a, b Choice) int { return order(a.Path, b.Path) })
	for _, c := range usable {
		// Step (c): MEDs compare only among the paths from one AS.
		loses := preference(c.Path, usable[0].Path) != 0 || slices.ContainsFunc(usable, func(o Choice) bool {
			return o.NeighborAS == c.NeighborAS && o.MED < c.MED && preference(o.Path, c.Path) == 0
		})
		if len(best) > 0 {
			loses = loses || c.External != best[0].External || c.NeighborAS != best[0].NeighborAS || len(best) == maxPaths ||
				slices.ContainsFunc(best, func(o Choice) bool { return o.NextHop == c.NextHop || o.Leg.Equal(c.Leg) })
		}
		if loses {
			others = append(others, c)
		} else {
			best = append(best, c)
		}
	}
	return best, others
}
