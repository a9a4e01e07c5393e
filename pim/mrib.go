package pim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/google/btree"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	// lookUpsPerStep bounds how long a change of many routes holds up the rest.
	lookUpsPerStep = 512
	lookUpRetry    = time.Second
)

// mrib caches the routes to the sources and RPs in use, and no others.
type mrib struct {
	paths *btree.BTreeG[*path]
	// waiting holds, for an interface that is not routed on, the paths through it.
	waiting map[mroute.IfIndex]set[*path]
	stale   []*path
	sweep   netip.Addr // while valid, the paths from here on are all stale
	retry   timer.Time
	key     path
}

func newMRIB() mrib {
	return mrib{
		paths:   btree.NewG(treeDegree, func(a, b *path) bool { return a.addr.Less(b.addr) }),
		waiting: map[mroute.IfIndex]set[*path]{},
	}
}

func (m *mrib) find(addr netip.Addr) *path {
	m.key.addr = addr
	p, _ := m.paths.Get(&m.key)
	return p
}

func (m *mrib) next(now timer.Time) timer.Time {
	if len(m.stale) > 0 || m.sweep.IsValid() {
		return now
	}
	return m.retry
}

// adopt gives a new link the paths that were waiting for it.
func (m *mrib) adopt(l *link) {
	if paths := m.waiting[l.Index]; paths != nil {
		l.paths = paths
		delete(m.waiting, l.Index)
	}
}

// orphan keeps the paths of a link that went, and has them looked up first.
func (m *mrib) orphan(l *link) {
	if len(l.paths) == 0 {
		return
	}
	m.waiting[l.Index] = l.paths
	first := len(m.stale)
	for p := range l.paths {
		m.markStale(p)
	}
	slices.SortFunc(m.stale[first:], func(a, b *path) int { return a.addr.Compare(b.addr) })
}

func (m *mrib) markStale(p *path) {
	if !p.stale {
		p.stale = true
		m.stale = append(m.stale, p)
	}
}

// RoutesChanged has the addresses within a prefix looked up again.
func (r *Router) RoutesChanged(prefix netip.Prefix) {
	m := &r.mrib
	m.key.addr = prefix.Masked().Addr()
	m.paths.AscendGreaterOrEqual(&m.key, func(p *path) bool {
		if !prefix.Contains(p.addr) {
			return false
		}
		m.markStale(p)
		return true
	})
}

// AllRoutesChanged has every address looked up again, after those that RoutesChanged names.
func (r *Router) AllRoutesChanged() { r.mrib.sweep = netip.IPv6Unspecified() }

func (r *Router) lookUpStalePaths() {
	m := &r.mrib
	if m.retry.Due(r.now) {
		m.retry = timer.Off
		r.AllRoutesChanged()
	}
	if m.sweep.IsValid() && len(m.stale) < lookUpsPerStep {
		m.key.addr, m.sweep = m.sweep, netip.Addr{}
		m.paths.AscendGreaterOrEqual(&m.key, func(p *path) bool {
			if len(m.stale) >= lookUpsPerStep {
				m.sweep = p.addr
				return false
			}
			m.markStale(p)
			return true
		})
	}
	n := min(len(m.stale), lookUpsPerStep)
	for _, p := range m.stale[:n] {
		if p.stale = false; p.used() {
			r.lookUp(p)
		}
	}
	if m.stale = m.stale[n:]; len(m.stale) == 0 {
		m.stale = nil
	}
	if n > 0 {
		r.reserve(len(r.dirtyGroups) + len(r.dirtySources))
	}
}

// reserve makes room for trees that move, each with a Prune and a Join. Growing
// the lists as they fill would cost a quarter of a large move's time.
func (r *Router) reserve(trees int) {
	r.Out.Changes = slices.Grow(r.Out.Changes, trees)
	r.outbox.entries = slices.Grow(r.outbox.entries, 2*trees)
	r.rec.Events = slices.Grow(r.rec.Events, 2*trees)
}

// pathTo returns the path to an address. The caller must add itself as a user.
func (r *Router) pathTo(addr netip.Addr) *path {
	p := r.mrib.find(addr)
	if p == nil {
		p = &path{addr: addr}
		r.mrib.paths.ReplaceOrInsert(p)
		r.lookUp(p)
	}
	return p
}

func (r *Router) releasePath(p *path) {
	if !p.used() {
		r.setHops(p, nil)
		r.mrib.paths.Delete(p)
	}
}

// lookUp asks the kernel for a path's route, and marks its users if that changed.
func (r *Router) lookUp(p *path) {
	route, err := r.kernel.Route(p.addr)
	if err != nil {
		r.rec.Count(routeFailed, report.About{Peer: p.addr})
		r.mrib.retry = timer.Earliest(r.mrib.retry, r.now.Add(lookUpRetry))
		route = mroute.RPF{NextHops: p.hops, Preference: p.preference, Metric: p.metric}
	}
	own := r.Owns(p.addr)
	if own == p.own && slices.Equal(route.NextHops, p.hops) && route.Preference == p.preference && route.Metric == p.metric {
		return
	}
	p.own, p.preference, p.metric = own, route.Preference, route.Metric
	r.setHops(p, route.NextHops)
	r.choose(p)
	r.touchUsers(p)
}

// setHops keeps each interface's set of paths true.
func (r *Router) setHops(p *path, hops []mroute.NextHop) {
	m := &r.mrib
	for _, hop := range p.hops {
		if l := r.links[hop.IfIndex]; l != nil {
			delete(l.paths, p)
		} else if delete(m.waiting[hop.IfIndex], p); len(m.waiting[hop.IfIndex]) == 0 {
			delete(m.waiting, hop.IfIndex)
		}
	}
	p.hops = slices.Clone(hops)
	for _, hop := range hops {
		if l := r.links[hop.IfIndex]; l != nil {
			l.paths[p] = struct{}{}
			continue
		}
		if m.waiting[hop.IfIndex] == nil {
			m.waiting[hop.IfIndex] = set[*path]{}
		}
		m.waiting[hop.IfIndex][p] = struct{}{}
	}
}
