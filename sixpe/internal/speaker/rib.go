package speaker

import (
	"net/netip"
	"slices"

	"pimd/sixpe/internal/plan"
)

// rib holds the paths that passed the import policy. It is kept from GoBGP's news,
// since GoBGP can find a labelled prefix only by listing its whole table.
type rib struct {
	paths   map[netip.Prefix][]plan.Path
	touched map[netip.Prefix]bool
	counts  map[netip.Addr]count
}

// count is how many paths a peer has in the rib, and how many of those are stale.
type count struct{ paths, stale int }

func newRIB() rib {
	return rib{paths: map[netip.Prefix][]plan.Path{}, touched: map[netip.Prefix]bool{}, counts: map[netip.Addr]count{}}
}

// set replaces a prefix's paths. A slice is never changed, since the planner shares it.
func (r *rib) set(prefix netip.Prefix, paths []plan.Path) {
	r.tally(r.paths[prefix], -1)
	r.tally(paths, +1)
	r.paths[prefix], r.touched[prefix] = paths, true
	if len(paths) == 0 {
		delete(r.paths, prefix)
	}
}

func (r *rib) tally(paths []plan.Path, by int) {
	for _, path := range paths {
		c := r.counts[path.Peer]
		if c.paths += by; path.Stale {
			c.stale += by
		}
		r.counts[path.Peer] = c
	}
}

// remove takes out those paths to a prefix that match.
func (r *rib) remove(prefix netip.Prefix, match func(plan.Path) bool) {
	if paths := r.paths[prefix]; slices.ContainsFunc(paths, match) {
		r.set(prefix, slices.DeleteFunc(slices.Clone(paths), match))
	}
}

func (r *rib) add(prefix netip.Prefix, path plan.Path) {
	r.set(prefix, append(slices.Clip(r.paths[prefix]), path))
}

// sweep takes out those of a peer's paths that match.
func (r *rib) sweep(peer netip.Addr, match func(netip.Prefix, plan.Path) bool) {
	if r.counts[peer].paths == 0 {
		return
	}
	for prefix := range r.paths {
		r.remove(prefix, func(p plan.Path) bool { return p.Peer == peer && match(prefix, p) })
	}
}

func (r *rib) markStale(peer netip.Addr) {
	for prefix, paths := range r.paths {
		for i, path := range paths {
			if path.Peer == peer && !path.Stale {
				paths = slices.Clone(paths)
				paths[i].Stale = true
				r.set(prefix, paths)
			}
		}
	}
}

func (r *rib) takeChanges() map[netip.Prefix][]plan.Path {
	changes := make(map[netip.Prefix][]plan.Path, len(r.touched))
	for prefix := range r.touched {
		changes[prefix] = r.paths[prefix]
	}
	r.touched = map[netip.Prefix]bool{}
	return changes
}
