package pim

import (
	"slices"

	"pimd/internal/base/timer"
)

// worklist holds what must be settled in this step, and the timers that will add to it.
type worklist struct {
	linkTimers   timer.Queue[*link]
	groupTimers  timer.Queue[*group]
	sourceTimers timer.Queue[*source]
	dirtyLinks   []*link
	dirtyGroups  []*group
	dirtySources []*source
}

func (w *worklist) markDue(now timer.Time) {
	for l, ok := w.linkTimers.PopDue(now); ok; l, ok = w.linkTimers.PopDue(now) {
		l.touch()
	}
	for g, ok := w.groupTimers.PopDue(now); ok; g, ok = w.groupTimers.PopDue(now) {
		g.touch()
	}
	for s, ok := w.sourceTimers.PopDue(now); ok; s, ok = w.sourceTimers.PopDue(now) {
		s.touch()
	}
}

func (w *worklist) next() timer.Time {
	return timer.Earliest(w.linkTimers.Next(), w.groupTimers.Next(), w.sourceTimers.Next())
}

func (l *link) touch() {
	if !l.dirty {
		l.dirty = true
		w := &l.router.work
		w.dirtyLinks = append(w.dirtyLinks, l)
	}
}

func (g *group) touch() {
	if !g.dirty {
		g.dirty = true
		w := &g.router.work
		w.dirtyGroups = append(w.dirtyGroups, g)
	}
}

func (s *source) touch() {
	if !s.dirty {
		s.dirty = true
		w := &s.group.router.work
		w.dirtySources = append(w.dirtySources, s)
	}
}

// touchTree marks a group and all its sources.
func (g *group) touchTree() {
	g.touch()
	g.touchSources()
}

func (g *group) touchSources() {
	for s := range g.allSources() {
		s.touch()
	}
}

// settle recomputes what is dirty. Groups depend on links and sources on both,
// never the other way, so one pass is enough. Sorting makes the result
// independent of the order in which things were marked.
func (w *worklist) settle() {
	slices.SortFunc(w.dirtyLinks, compareLinks)
	for _, l := range w.dirtyLinks {
		if l.dirty = false; !l.gone {
			l.settle()
		}
	}
	w.dirtyLinks = recycle(w.dirtyLinks)

	slices.SortFunc(w.dirtyGroups, func(a, b *group) int { return a.addr.Compare(b.addr) })
	for _, g := range w.dirtyGroups {
		g.dirty = false
		g.settle()
	}
	w.dirtyGroups = recycle(w.dirtyGroups)

	slices.SortFunc(w.dirtySources, compareSources)
	for _, s := range w.dirtySources {
		s.settle()
		s.dirty = false
	}
	w.dirtySources = recycle(w.dirtySources)
}

// recycle empties a work list, and lets go of one that a burst made large.
func recycle[T any](list []T) []T {
	if cap(list) > 4096 {
		return nil
	}
	clear(list)
	return list[:0]
}
