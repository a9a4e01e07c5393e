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

	general sweep    // for what concerns no one link
	sweeps  []*sweep // those with work, in turn
	swept   int      // routes, in this step
}

// markDue begins a step. Of many timers that are due together, the rest wait for the next.
func (w *worklist) markDue(now timer.Time) {
	w.swept = 0
	for l, ok := w.linkTimers.PopDue(now); ok; l, ok = w.linkTimers.PopDue(now) {
		l.touch()
	}
	for range sliceSize {
		g, groupDue := w.groupTimers.PopDue(now)
		if groupDue {
			g.touch()
		}
		if s, ok := w.sourceTimers.PopDue(now); ok {
			s.touch()
		} else if !groupDue {
			return
		}
	}
}

func (w *worklist) next(now timer.Time) timer.Time {
	if len(w.sweeps) > 0 {
		return now
	}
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

// settle recomputes what is dirty. Groups depend on links and sources on both,
// never the other way, so one pass is enough. Sorting makes the result
// independent of the order in which things were marked.
func (w *worklist) settle() {
	slices.SortFunc(w.dirtyLinks, compareLinks)
	for _, l := range w.dirtyLinks {
		if !l.gone {
			l.settle()
			l.chooseHops()
		}
		l.dirty = false
	}
	w.dirtyLinks = recycle(w.dirtyLinks)
	w.advanceSweeps()

	slices.SortFunc(w.dirtyGroups, compareGroups)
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
