package pim

import (
	"maps"
	"slices"

	"github.com/google/btree"
)

// sliceSize bounds how many routes a step visits for sweeps, and for timers of each kind.
const sliceSize = 1024

// sweep revisits the routes that an event has touched all at once, a slice in each step.
// What is asked for during a pass is merged and waits for the next, so each pass ends.
// Each link has a sweep of its own, and no link's routes wait for those of another.
type sweep struct {
	// For the next pass.
	downstream, upstream *link // for the state on it, and for the paths through it
	paths                pathSet
	trees                set[*group]
	all                  *tib // for every route

	// The rest of this one, in order.
	groups  []*group
	sources []*source

	queued bool
}

func (w *worklist) enqueue(sw *sweep) *sweep {
	if !sw.queued {
		*sw = sweep{trees: set[*group]{}, queued: true}
		w.sweeps = append(w.sweeps, sw)
	}
	return sw
}

// touchRoutes marks everything that has state on the link.
func (l *link) touchRoutes() { l.router.work.enqueue(&l.sweep).downstream = l }

// touchRPFs marks everything whose RPF interface the link is or could be.
func (l *link) touchRPFs() {
	l.hopsChanged = true
	l.touch()
}

// chooseHops is the part of touchRPFs that cannot wait: new routes must find the present neighbors.
func (l *link) chooseHops() {
	if !l.hopsChanged {
		return
	}
	l.hopsChanged = false
	for p := range l.rpfs.all() {
		l.router.mrib.choose(p)
	}
	l.router.work.enqueue(&l.sweep).upstream = l
}

// touchUsers marks everything that depends on a path.
func (w *worklist) touchUsers(p *rpfInfo) {
	if p.used() {
		w.enqueue(&w.general).paths.add(p)
	}
}

// touchAll marks every route.
func (r *Router) touchAll() { r.work.enqueue(&r.work.general).all = &r.tib }

// touchTree marks a group and all its sources. Very many groups are quicker to find in the table than to sort.
func (g *group) touchTree() {
	w := &g.router.work
	if sw := w.enqueue(&w.general); sw.all == nil && len(sw.trees) < 64*sliceSize {
		sw.trees[g] = struct{}{}
	} else {
		g.router.touchAll()
	}
}

// touchSources is for a group that has settled. Its sources follow at once, unless they are many.
func (g *group) touchSources() {
	if g.sources > sliceSize {
		g.touchTree()
		return
	}
	for s := range g.allSources() {
		s.touch()
	}
}

func (sw *sweep) passing() bool { return len(sw.groups)+len(sw.sources) > 0 }

func (sw *sweep) asked() bool {
	return sw.all != nil || sw.downstream != nil || sw.upstream != nil || sw.paths.len()+len(sw.trees) > 0
}

// begin lists the routes of a pass. What comes from a set is sorted, so that a run can be replayed.
func (sw *sweep) begin() {
	if t := sw.all; t != nil {
		sw.groups, sw.sources = inOrder(t.groups), inOrder(t.sources)
	} else {
		sw.groups, sw.sources = sw.marked()
	}
	sw.all, sw.downstream, sw.upstream, sw.paths, sw.trees = nil, nil, nil, pathSet{}, set[*group]{}
}

func inOrder[T *group | *source](tree *btree.BTreeG[T]) []T {
	list := make([]T, 0, tree.Len())
	tree.Ascend(func(route T) bool {
		list = append(list, route)
		return true
	})
	return list
}

func (sw *sweep) marked() ([]*group, []*source) {
	groups, sources := slices.Collect(maps.Keys(sw.trees)), []*source(nil)
	if l := sw.downstream; l != nil {
		groups, sources = slices.AppendSeq(groups, maps.Keys(l.groups)), slices.Concat(l.sources, l.arrivals)
	}
	paths := slices.Collect(sw.paths.all())
	if sw.upstream != nil {
		paths = slices.AppendSeq(paths, sw.upstream.rpfs.all())
	}
	for _, p := range paths {
		if sources = append(sources, p.sources...); p.rp != nil {
			groups = append(groups, p.rp.groups...)
		}
	}
	groups = slices.DeleteFunc(groups, (*group).unused)
	slices.SortFunc(groups, compareGroups)
	groups = slices.Compact(groups)
	for _, g := range groups {
		sources = slices.AppendSeq(sources, g.allSources())
	}
	return groups, withoutRepeats(sources)
}

// withoutRepeats does not sort, which for a million sources would hold the core up for a second.
func withoutRepeats(sources []*source) []*source {
	sources = slices.DeleteFunc(sources, func(s *source) (repeated bool) {
		repeated, s.listed = s.listed, true
		return repeated
	})
	for _, s := range sources {
		s.listed = false
	}
	return sources
}

// advance marks up to n routes, and returns how many. One that is unused has been removed, or is marked already.
func (sw *sweep) advance(n int) int {
	if !sw.passing() {
		sw.begin()
	}
	groups := min(n, len(sw.groups))
	for _, g := range sw.groups[:groups] {
		if !g.unused() {
			g.touch()
		}
	}
	sources := min(n-groups, len(sw.sources))
	for _, s := range sw.sources[:sources] {
		if !s.unused() {
			s.touch()
		}
	}
	sw.groups, sw.sources = sw.groups[groups:], sw.sources[sources:]
	return groups + sources
}

// advanceSweeps gives each sweep a turn, while the step has time for them.
func (w *worklist) advanceSweeps() {
	for turns := len(w.sweeps); turns > 0 && w.swept < sliceSize; turns-- {
		sw := w.sweeps[0]
		w.sweeps = w.sweeps[1:]
		if w.swept += sw.advance(sliceSize - w.swept); sw.passing() || sw.asked() {
			w.sweeps = append(w.sweeps, sw)
		} else {
			*sw = sweep{}
		}
	}
}
