package pim

import (
	"net/netip"

	"github.com/google/btree"

	"pimd/mroute"
	"pimd/rpmap"
)

// tib is the Tree Information Base (section 2.1): all groups and sources, in order.
type tib struct {
	router  *Router
	groups  *btree.BTreeG[*group]
	sources *btree.BTreeG[*source]

	// Reused, so that look-ups allocate nothing.
	groupKey            group
	sourceKey, rangeKey source
}

func newTIB(r *Router) tib {
	return tib{
		router:  r,
		groups:  btree.NewG(treeDegree, func(a, b *group) bool { return a.addr.Less(b.addr) }),
		sources: btree.NewG(treeDegree, func(a, b *source) bool { return compareSources(a, b) < 0 }),
	}
}

func (t *tib) findGroup(addr netip.Addr) *group {
	t.groupKey.addr = addr
	g, _ := t.groups.Get(&t.groupKey)
	return g
}

func (t *tib) addGroup(addr netip.Addr, mapping rpmap.Result, user *account) *group {
	g := &group{router: t.router, addr: addr, sharedTree: &noSharedTree}
	t.groups.ReplaceOrInsert(g)
	g.setRP(mapping, user)
	g.touch()
	return g
}

func (t *tib) findSource(flow mroute.Flow) *source {
	t.groupKey.addr = flow.Group
	t.sourceKey.group, t.sourceKey.addr = &t.groupKey, flow.Source
	s, _ := t.sources.Get(&t.sourceKey)
	return s
}

// ensureSource returns a flow's state and marks it, or nil at a limit.
func (t *tib) ensureSource(by party, flow mroute.Flow) *source {
	if s := t.findSource(flow); s != nil {
		s.claim(by)
		s.touch()
		return s
	}
	return t.addSource(by, flow, false)
}

// addSource is ensureSource for a flow without state. See usage.admit for established.
func (t *tib) addSource(by party, flow mroute.Flow, established bool) *source {
	r := t.router
	a, g := r.usage.admit(by, flow, established)
	if a == nil {
		return nil
	}
	s := &source{group: g, addr: flow.Source, rpf: r.mrib.use(flow.Source), since: r.now, account: a}
	s.rpfIndex = int32(len(s.rpf.sources))
	s.rpf.sources = append(s.rpf.sources, s)
	s.denied = s.deniedByRP()
	// Section 4.5.7: a source of which we had no state was not pruned.
	if g.upstream.joined {
		s.upstreamRPT = upstreamRPT{state: rptNotPruned}
	}
	t.sources.ReplaceOrInsert(s)
	g.sources++
	r.usage.routes++
	s.touch()
	return s
}
