package pim

import (
	"net/netip"

	"github.com/google/btree"

	"pimd/internal/base/report"
	"pimd/mroute"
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

// ensureGroup returns a group, or nil at the limit of embedded RPs.
func (t *tib) ensureGroup(about report.About) *group {
	r := t.router
	if g := t.findGroup(about.Group); g != nil {
		return g
	}
	mapping := r.rps.Lookup(about.Group)
	if r.usage.exceedsRPLimit(mapping) {
		about.Peer = mapping.RP
		r.rec.Count(embeddedLimit, about)
		return nil
	}
	g := &group{router: r, addr: about.Group, since: r.now}
	t.groups.ReplaceOrInsert(g)
	g.setRP(mapping)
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
func (t *tib) ensureSource(cause *link, flow mroute.Flow) *source {
	r := t.router
	s := t.findSource(flow)
	if s == nil {
		about := cause.about(flow, netip.Addr{})
		if !r.usage.admitRoute(cause, true, about) {
			return nil
		}
		g := t.ensureGroup(about)
		if g == nil {
			return nil
		}
		s = &source{group: g, addr: flow.Source, rpf: r.mrib.use(flow.Source), since: r.now, cause: cause}
		s.rpfIndex = int32(len(s.rpf.sources))
		s.rpf.sources = append(s.rpf.sources, s)
		s.denied = s.deniedByRP()
		// Section 4.5.7: a source of which we had no state was not pruned.
		if g.upstream.joined {
			s.upstreamRPT = upstreamRPT{state: rptNotPruned}
		}
		t.sources.ReplaceOrInsert(s)
		g.sources++
		r.usage.charge(cause, +1)
	}
	s.touch()
	return s
}
