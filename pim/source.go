package pim

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// source is the (S,G) and (S,G,rpt) state of one flow (sections 4.1.3 and 4.1.4).
type source struct {
	timer.Slot
	group *group
	addr  netip.Addr
	path  *path
	links []sourceLink

	upstream    upstream
	upstreamRPT upstreamRPT
	register    register
	keepalive   timer.Time // KeepaliveTimer(S,G)

	installed installed
	traffic   *traffic // nil until data, or a Register, has shown that the source sends

	since     timer.Time
	cause     *link // charged with this route; nil for a Register
	pathIndex int32 // its place in path.sources
	spt       bool  // SPTbit(S,G)
	barred    bool  // we are the RP, and rp.sources keeps it off the shared tree
	refused   bool  // see refusal.go
	dirty     bool
}

// sourceLink is (S,G) and (S,G,rpt) state on one interface.
type sourceLink struct {
	link     *link
	join     downstream
	rpt      downstreamRPT
	assert   assert
	interest mroute.Interest
}

func (sl *sourceLink) empty() bool {
	return sl.interest == mroute.NoInterest && sl.join.state == joinNoInfo &&
		sl.rpt.state == rptNoInfo && sl.assert.state == assertNoInfo
}

func compareSources(a, b *source) int {
	if a.group != b.group {
		if c := a.group.addr.Compare(b.group.addr); c != 0 {
			return c
		}
	}
	return a.addr.Compare(b.addr)
}

func (s *source) flow() mroute.Flow { return mroute.Flow{Source: s.addr, Group: s.group.addr} }

// rpfInterface is RPF_interface(S). For an application on this router it is
// the interface that the application sends on.
func (s *source) rpfInterface() *link {
	if s.path.own && s.traffic != nil && s.traffic.first != nil {
		return s.group.within(s.traffic.first)
	}
	if s.path.own {
		return nil
	}
	return s.group.within(s.path.link)
}

// directlyConnected is DirectlyConnected(S).
func (s *source) directlyConnected() bool {
	return (s.path.direct || s.path.own) && s.rpfInterface() != nil
}

func (s *source) search(l *link) (int, bool) {
	return slices.BinarySearchFunc(s.links, l, func(sl sourceLink, l *link) int { return compareLinks(sl.link, l) })
}

// on returns the state on a link, or nil.
func (s *source) on(l *link) *sourceLink {
	if l != nil {
		if i, ok := s.search(l); ok {
			return &s.links[i]
		}
	}
	return nil
}

// ensure returns the state on a link. The pointer lasts until the next call.
func (s *source) ensure(l *link) *sourceLink {
	i, ok := s.search(l)
	if !ok {
		s.links = slices.Insert(s.links, i, sourceLink{link: l})
		l.sources[s] = struct{}{}
	}
	return &s.links[i]
}

func (s *source) dropEmptyLinks() {
	s.links = slices.DeleteFunc(s.links, func(sl sourceLink) bool {
		if sl.empty() && (s.traffic == nil || s.traffic.first != sl.link) {
			delete(sl.link.sources, s)
		}
		return sl.empty()
	})
}

func (r *Router) findSource(flow mroute.Flow) *source {
	r.groupKey.addr = flow.Group
	r.sourceKey.group, r.sourceKey.addr = &r.groupKey, flow.Source
	s, _ := r.sources.Get(&r.sourceKey)
	return s
}

// ensureSource returns a flow's state and marks it, or nil at a limit.
func (r *Router) ensureSource(cause *link, flow mroute.Flow) *source {
	s := r.findSource(flow)
	if s == nil {
		about := cause.about(flow, netip.Addr{})
		if !r.admitRoute(cause, true, about) {
			return nil
		}
		g := r.ensureGroup(about)
		if g == nil {
			return nil
		}
		s = &source{group: g, addr: flow.Source, path: r.pathTo(flow.Source), since: r.now, cause: cause}
		s.pathIndex = int32(len(s.path.sources))
		s.path.sources = append(s.path.sources, s)
		s.barred = r.bars(s)
		// Section 4.5.7: a source of which we had no state was not pruned.
		if g.upstream.joined {
			s.upstreamRPT = upstreamRPT{state: rptNotPruned}
		}
		r.sources.ReplaceOrInsert(s)
		g.sources++
		r.usage.charge(cause, +1)
	}
	r.touchSource(s)
	return s
}

// unused reports whether every machine of the source is back at its start.
func (s *source) unused() bool {
	return len(s.links) == 0 && s.traffic == nil && !s.keepalive.Running() && !s.upstreamRPT.override.Running()
}

func (r *Router) removeSource(s *source) {
	r.sources.Delete(s)
	var moved *source
	s.path.sources, moved = removeAt(s.path.sources, s.pathIndex)
	moved.pathIndex = s.pathIndex
	r.releasePath(s.path)
	r.usage.charge(s.cause, -1)
	r.rec.Event(routeRemoved, report.About{Flow: s.flow()})
	s.group.sources--
	r.removeGroupIfUnused(s.group)
}
