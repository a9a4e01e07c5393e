package pim

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

func (r *Router) touchLink(l *link) {
	if !l.dirty {
		l.dirty = true
		r.dirtyLinks = append(r.dirtyLinks, l)
	}
}

func (r *Router) touchGroup(g *group) {
	if !g.dirty {
		g.dirty = true
		r.dirtyGroups = append(r.dirtyGroups, g)
	}
}

func (r *Router) touchSource(s *source) {
	if !s.dirty {
		s.dirty = true
		r.dirtySources = append(r.dirtySources, s)
	}
}

// touchTree marks a group and all its sources.
func (r *Router) touchTree(g *group) {
	r.touchGroup(g)
	r.touchSources(g)
}

func (r *Router) touchSources(g *group) {
	for s := range r.sourcesOf(g) {
		r.touchSource(s)
	}
}

// settle recomputes what is dirty. Groups depend on links and sources on both,
// never the other way, so one pass is enough. Sorting makes the result
// independent of the order in which things were marked.
func (r *Router) settle() {
	slices.SortFunc(r.dirtyLinks, compareLinks)
	for _, l := range r.dirtyLinks {
		if l.dirty = false; !l.gone {
			r.settleLink(l)
		}
	}
	r.dirtyLinks = recycle(r.dirtyLinks)

	slices.SortFunc(r.dirtyGroups, func(a, b *group) int { return a.addr.Compare(b.addr) })
	for _, g := range r.dirtyGroups {
		g.dirty = false
		r.settleGroup(g)
	}
	r.dirtyGroups = recycle(r.dirtyGroups)

	slices.SortFunc(r.dirtySources, compareSources)
	for _, s := range r.dirtySources {
		r.settleSource(s)
		s.dirty = false
	}
	r.dirtySources = recycle(r.dirtySources)
}

// recycle empties a work list, and lets go of one that a burst made large.
func recycle[T any](list []T) []T {
	if cap(list) > 4096 {
		return nil
	}
	clear(list)
	return list[:0]
}

func (r *Router) settleLink(l *link) {
	for i := len(l.neighbors) - 1; i >= 0; i-- {
		if n := l.neighbors[i]; n.expires.Due(r.now) {
			r.removeNeighbor(n)
		}
	}
	r.electDR(l)
	r.sendDueHello(l)
	next := timer.Earliest(l.hello.periodic, l.hello.triggered)
	for _, n := range l.neighbors {
		next = timer.Earliest(next, n.expires)
	}
	r.linkTimers.Set(l, next)
}

func (r *Router) settleGroup(g *group) {
	for k := range g.links {
		gl := &g.links[k]
		r.expireJoin(&gl.join, gl.link, g, g.flow())
		if g.within(gl.link) == nil {
			gl.listener, gl.assert = false, assert{}
		}
	}
	for r.updateAssertsStarG(g) {
	}
	before := g.upstream
	r.updateUpstreamStarG(g)

	changed := before.joined != g.upstream.joined || before.neighbor != g.upstream.neighbor
	next := g.upstream.joinTimer
	for k := range g.links {
		i := starG{&g.links[k], g}
		now := inheritance{i.joins(), i.listener, i.pimInclude(), i.assert.lost(), i.couldAssert()}
		changed, i.settled = changed || now != i.settled, now
		next = timer.Earliest(next, i.join.deadline(), i.assert.timer)
	}
	if changed {
		r.touchSources(g)
	}
	g.refused = r.noteRefusal(g.refused, g.refusal(), g.flow())
	r.groupTimers.Set(g, next)
	r.dropEmptyGroupLinks(g)
	r.removeGroupIfUnused(g)
}

// expireJoin runs a downstream machine's timers, and ends a Join that the link no longer admits.
func (r *Router) expireJoin(d *downstream, l *link, g *group, flow mroute.Flow) {
	if d.state == joinNoInfo {
		return
	}
	t, addr := treeSG, flow.Source
	if !addr.IsValid() {
		t, addr = treeStarG, g.rpAddress()
	}
	if d.expire(r.now) && len(l.neighbors) > 1 && addr.IsValid() {
		r.queue(l, l.address, g, t, addr, false) // PruneEcho
	}
	if !l.speaks() || l.joinRefusal(flow) != nil {
		*d = downstream{}
	}
	if d.state == joinNoInfo {
		r.rec.Event(joinEnded, l.about(flow, netip.Addr{}))
	}
}

func (r *Router) updateUpstreamStarG(g *group) {
	u, rp := &g.upstream, g.rpAddress()
	moved := u.joined && rp != g.joinedRP
	if moved && u.neighbor != nil {
		u.decreaseTimer(r.now)
	}
	w := want{join: g.joinDesired(), neighbor: g.rpfPrime(), byAssert: g.at(g.rpfInterface()).assert.lost()}
	out := r.updateUpstream(u, w, g.flow())
	r.send(sends{prune: out.prune}, g, treeStarG, g.joinedRP)
	r.send(sends{join: out.join}, g, treeStarG, rp)
	if moved && u.neighbor != nil {
		u.decreaseTimer(r.now.Add(rejoinDelay))
	}
	g.joinedRP = rp
}

// updateUpstream runs an upstream machine and reports its changes as events.
func (r *Router) updateUpstream(u *upstream, w want, flow mroute.Flow) sends {
	old := u.neighbor
	out := u.update(r.now, w, r)
	if n := out.prune; n != nil {
		r.rec.Event(upstreamPruned, n.link.about(flow, n.addr))
	}
	if n := u.neighbor; n != nil && n != old {
		r.rec.Event(upstreamJoined, n.link.about(flow, n.addr))
	}
	return out
}

func (r *Router) settleSource(s *source) {
	g := s.group
	s.barred = r.bars(s)
	for k := range s.links {
		sl := &s.links[k]
		r.expireJoin(&sl.join, sl.link, g, s.flow())
		sl.rpt.expire(r.now)
		if g.within(sl.link) == nil {
			*sl = sourceLink{link: sl.link}
		}
	}
	r.expireTraffic(s)
	r.applyHold(s)
	r.advanceHandover(s)
	for again := true; again; {
		r.deriveSPTBit(s)
		r.checkSwitchToSPT(s)
		again = r.updateAssertsSG(s)
	}
	r.assertOnStray(s)
	r.updateUpstreamSG(s)
	r.updateRegister(s)
	r.updateHandover(s)
	r.updateEntry(s)

	s.refused = r.noteRefusal(s.refused, s.refusal(), s.flow())
	s.dropEmptyLinks()
	r.sourceTimers.Set(s, s.deadline())
	if s.unused() {
		r.removeSource(s)
	}
}

func (r *Router) updateUpstreamSG(s *source) {
	g := s.group
	w := want{join: s.joinDesired(), neighbor: s.rpfPrime(), byAssert: s.at(s.rpfInterface()).assert.lost()}
	r.send(r.updateUpstream(&s.upstream, w, s.flow()), g, treeSG, s.addr)

	n := s.rpfPrimeRPT()
	rpt := wantRPT{rptJoin: g.upstream.joined, prune: s.pruneDesired(), neighbor: n, diverted: n != g.rpfPrime()}
	rpt.withJoin = rpt.prune && s.prunedWithJoin()
	out := s.upstreamRPT.update(r.now, rpt, r)
	r.send(out, g, treeSGRPT, s.addr)
	if out.prune != nil {
		r.rec.Event(rptPrunedEvent, report.About{IfIndex: n.link.Index, Flow: s.flow(), Peer: n.addr})
	}
}

func (s *source) deadline() timer.Time {
	next := timer.Earliest(s.upstream.joinTimer, s.upstreamRPT.override, s.register.stopTimer, s.keepalive, s.traffic.deadline())
	for k := range s.links {
		sl := &s.links[k]
		next = timer.Earliest(next, sl.join.deadline(), sl.rpt.deadline(), sl.assert.timer)
	}
	return next
}
