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
	router *Router
	rpfs   *btree.BTreeG[*rpfInfo]
	// waiting holds, for an interface that is not routed on, the paths through it.
	waiting map[mroute.IfIndex]pathSet
	stale   []*rpfInfo
	sweep   netip.Addr // while valid, the paths from here on are all stale
	again   bool       // another sweep must follow this one
	retry   timer.Time
	key     rpfInfo

	external []externalLink // by index
}

func newMRIB(r *Router) mrib {
	return mrib{router: r, rpfs: newPathTree(), waiting: map[mroute.IfIndex]pathSet{}}
}

func (m *mrib) find(addr netip.Addr) *rpfInfo {
	m.key.addr = addr
	p, _ := m.rpfs.Get(&m.key)
	return p
}

func (m *mrib) next(now timer.Time) timer.Time {
	if len(m.stale) > 0 || m.sweep.IsValid() || m.again {
		return now
	}
	return m.retry
}

// adopt gives a new link the paths that were waiting for it.
func (m *mrib) adopt(l *link) {
	l.rpfs = m.waiting[l.Index]
	delete(m.waiting, l.Index)
}

// orphan keeps the paths of a link that went, and has them looked up first.
func (m *mrib) orphan(l *link) {
	if l.rpfs.len() == 0 {
		return
	}
	m.waiting[l.Index] = l.rpfs
	for p := range l.rpfs.all() {
		m.markStale(p)
	}
}

func (m *mrib) markStale(p *rpfInfo) {
	if !p.stale {
		p.stale = true
		m.stale = append(m.stale, p)
	}
}

// RoutesChanged says that the unicast routes within a prefix have changed. With
// ::/0 every address is looked up again, after those that longer prefixes name.
func (r *Router) RoutesChanged(prefix netip.Prefix) {
	m := &r.mrib
	if prefix.Bits() == 0 {
		m.again = true
		return
	}
	m.key.addr = prefix.Masked().Addr()
	m.rpfs.AscendGreaterOrEqual(&m.key, func(p *rpfInfo) bool {
		if !prefix.Contains(p.addr) {
			return false
		}
		m.markStale(p)
		return true
	})
}

func (m *mrib) refresh() {
	r := m.router
	if m.retry.Due(r.now) {
		m.retry, m.again = timer.Off, true
	}
	n := min(len(m.stale), lookUpsPerStep)
	for _, p := range m.stale[:n] {
		if p.stale = false; p.used() {
			m.lookUp(p)
		}
	}
	if m.stale = m.stale[n:]; len(m.stale) == 0 {
		m.stale = nil
	}
	m.advanceSweep(max(lookUpsPerStep-n, lookUpsPerStep/4))
}

// advanceSweep looks up the next n paths. To start over at each change would starve the last.
func (m *mrib) advanceSweep(n int) {
	if m.again && !m.sweep.IsValid() {
		m.sweep, m.again = netip.IPv6Unspecified(), false
	}
	if !m.sweep.IsValid() {
		return
	}
	m.key.addr, m.sweep = m.sweep, netip.Addr{}
	m.rpfs.AscendGreaterOrEqual(&m.key, func(p *rpfInfo) bool {
		if n--; n < 0 {
			m.sweep = p.addr
			return false
		}
		m.lookUp(p)
		return true
	})
}

// hurry looks a flow's paths up ahead of their turn. Its packets fail the RPF check, perhaps since a route has moved.
func (m *mrib) hurry(flow mroute.Flow) {
	s := m.router.tib.findSource(flow)
	if s == nil {
		return
	}
	if m.isDue(s.group.rp) {
		m.lookUp(s.group.rp)
		s.group.touch()
	}
	if m.isDue(s.rpf) {
		m.lookUp(s.rpf)
		s.touch()
	}
}

// isDue reports whether a path is one of ours that waits to be looked up again.
func (m *mrib) isDue(p *rpfInfo) bool {
	return p != nil && (p.stale || m.again || m.sweep.IsValid() && !p.addr.Less(m.sweep)) && m.find(p.addr) == p
}

// use returns the path to an address. The caller must add itself as a user.
func (m *mrib) use(addr netip.Addr) *rpfInfo {
	p := m.find(addr)
	if p == nil {
		p = &rpfInfo{addr: addr}
		m.choose(p) // as it stands if there is no route
		m.rpfs.ReplaceOrInsert(p)
		m.lookUp(p)
	}
	return p
}

// peek returns the path to an address for reading. One that nobody uses is not kept.
func (m *mrib) peek(addr netip.Addr) *rpfInfo {
	p := m.find(addr)
	if p == nil {
		route, _ := m.route(addr) // a failure shows as no route
		p = &rpfInfo{addr: addr, own: m.router.addresses.owns(addr), byDefault: isDefaultRoute(route.Prefix),
			hops: route.NextHops, preference: route.Preference, metric: route.Metric}
		m.choose(p)
	}
	return p
}

func (m *mrib) release(p *rpfInfo) {
	if !p.used() {
		m.setHops(p, nil)
		m.rpfs.Delete(p)
	}
}

// lookUp asks the kernel for a path's route, and marks its users if that changed.
func (m *mrib) lookUp(p *rpfInfo) {
	r := m.router
	route, err := m.route(p.addr)
	if err != nil {
		r.rec.Count(routeFailed, report.About{Peer: p.addr})
		m.retry = timer.Earliest(m.retry, r.now.Add(lookUpRetry))
		route = mroute.RPF{NextHops: p.hops, Preference: p.preference, Metric: p.metric}
	}
	byDefault := isDefaultRoute(route.Prefix) || err != nil && p.byDefault
	own := r.addresses.owns(p.addr)
	if own == p.own && byDefault == p.byDefault &&
		slices.Equal(route.NextHops, p.hops) && route.Preference == p.preference && route.Metric == p.metric {
		return
	}
	p.own, p.byDefault, p.preference, p.metric = own, byDefault, route.Preference, route.Metric
	m.setHops(p, route.NextHops)
	m.choose(p)
	r.usage.chargeRP(p, &r.usage.root)
	r.work.touchUsers(p)
}

// setHops keeps each interface's set of paths true.
func (m *mrib) setHops(p *rpfInfo, hops []mroute.NextHop) {
	r := m.router
	for _, hop := range p.hops {
		if l := r.links[hop.IfIndex]; l != nil {
			l.rpfs.remove(p)
			continue
		}
		waiting := m.waiting[hop.IfIndex]
		if waiting.remove(p); waiting.len() == 0 {
			delete(m.waiting, hop.IfIndex)
		}
	}
	p.hops = slices.Clone(hops)
	for _, hop := range hops {
		if l := r.links[hop.IfIndex]; l != nil {
			l.rpfs.add(p)
			continue
		}
		waiting := m.waiting[hop.IfIndex]
		waiting.add(p)
		m.waiting[hop.IfIndex] = waiting
	}
}
