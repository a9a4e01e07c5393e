package pim

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// This file derives a link's, a group's and a source's state from their inputs.

func (l *link) settle() {
	r := l.router
	for i := len(l.neighbors) - 1; i >= 0; i-- {
		if n := l.neighbors[i]; n.expires.Due(r.now) {
			n.remove()
		}
	}
	l.electDR()
	l.sendDueHello()
	next := timer.Earliest(l.hello.periodic, l.hello.triggered)
	for _, n := range l.neighbors {
		next = timer.Earliest(next, n.expires)
	}
	r.work.linkTimers.Set(l, next)
}

func (g *group) settle() {
	if len(g.links) > 0 {
		g.settleSharedTree()
	}
	g.refused = g.router.noteRefusal(g.refused, g.refusal(), g.flow())
	g.removeIfUnused()
}

func (g *group) settleSharedTree() {
	r := g.router
	for k := range g.links {
		gl := &g.links[k]
		r.expireJoin(&gl.join, gl.link, g, g.flow())
		if g.within(gl.link) == nil {
			gl.listener, gl.assert = false, assert{}
		}
	}
	for g.updateAsserts() {
	}
	before := g.upstream
	g.updateUpstream()
	r.proxy.reportGroup(g)

	changed := before.joined != g.upstream.joined || before.neighbor != g.upstream.neighbor
	next := g.upstream.joinTimer
	for k := range g.links {
		i := starG{&g.links[k], g}
		seen := inheritance{i.joins(), i.listener, i.pimInclude(), i.assert.won(), i.assert.lost(), i.couldAssert()}
		changed, i.settled = changed || seen != i.settled, seen
		next = timer.Earliest(next, i.join.deadline(), i.assert.timer)
	}
	if changed {
		g.touchSources()
	}
	r.work.groupTimers.Set(g, next)
	g.dropEmptyLinks()
}

// expireJoin runs a downstream machine's timers, and ends a Join that the link no longer admits.
func (r *Router) expireJoin(d *downstream, l *link, g *group, flow mroute.Flow) {
	if d.state() == joinNoInfo {
		return
	}
	t, addr := treeSG, flow.Source
	if !addr.IsValid() {
		t, addr = treeStarG, g.rpAddress()
	}
	if d.expire(r.now) && len(l.neighbors) > 1 && addr.IsValid() {
		r.outbox.queue(l, l.Address, g, t, addr, false) // PruneEcho
	}
	if !l.pimEnabled() || l.joinRefusal(flow) != nil {
		*d = downstream{}
	}
	if d.state() == joinNoInfo {
		r.rec.Event(joinEnded, l.about(flow, netip.Addr{}))
	}
}

func (g *group) updateUpstream() {
	r := g.router
	u, rp := &g.upstream, g.rpAddress()
	moved := u.joined && rp != g.joinedRP.address()
	if moved && u.neighbor != nil {
		u.decreaseTimer(r.now)
	}
	w := want{join: g.joinDesired(), neighbor: g.rpfPrime(), byAssert: g.at(g.rpfInterface()).assert.lost()}
	out := r.runUpstream(u, w, g.flow())
	r.outbox.send(sends{prune: out.prune, pruneFormer: out.pruneFormer}, g, treeStarG, g.joinedRP.address())
	r.outbox.send(sends{join: out.join}, g, treeStarG, rp)
	if moved && u.neighbor != nil {
		u.decreaseTimer(r.now.Add(rejoinDelay))
	}
	g.joinedRP = g.rp
}

// runUpstream runs an upstream machine and reports its changes as events.
func (r *Router) runUpstream(u *upstream, w want, flow mroute.Flow) sends {
	old := u.neighbor
	out := u.update(r.now, w)
	if n := out.prune; n != nil {
		r.rec.Event(upstreamPruned, n.link.about(flow, n.addr))
	}
	if n := u.neighbor; n != nil && n != old {
		r.rec.Event(upstreamJoined, n.link.about(flow, n.addr))
	}
	return out
}

func (s *source) settle() {
	r := s.group.router
	g := s.group
	s.denied = s.deniedByRP()
	for k := range s.links {
		sl := &s.links[k]
		r.expireJoin(&sl.join, sl.link, g, s.flow())
		sl.rpt.expire(r.now)
		if g.within(sl.link) == nil {
			*sl = sourceLink{link: sl.link, index: sl.index}
		}
	}
	s.expireTraffic()
	s.applyStaleEntry()
	s.updateUpward()
	s.advanceSwitchover()
	for again := true; again; {
		s.clearSPTBit()
		s.checkSwitchToSPT()
		again = s.updateAsserts()
	}
	s.assertOnWrongIIF()
	s.updateUpstream()
	r.proxy.reportSource(s)
	s.updateRegister()
	s.updateSwitchover()
	s.updateEntry()

	s.refused = r.noteRefusal(s.refused, s.refusal(), s.flow())
	s.dropEmptyLinks()
	r.work.sourceTimers.Set(s, s.deadline())
	if s.unused() {
		s.remove()
	}
}

func (s *source) updateUpstream() {
	r := s.group.router
	g := s.group
	w := want{join: s.joinDesired(), neighbor: s.rpfPrime(), byAssert: s.at(s.rpfInterface()).assert().lost()}
	r.outbox.send(r.runUpstream(&s.upstream, w, s.flow()), g, treeSG, s.addr)

	n := s.rpfPrimeRPT()
	rpt := wantRPT{rptJoin: g.upstream.joined, prune: s.pruneDesired(), neighbor: n, diverted: n != g.rpfPrime()}
	rpt.withJoin = rpt.prune && s.prunedWithJoin()
	out := s.upstreamRPT.update(r.now, rpt)
	r.outbox.send(out, g, treeSGRPT, s.addr)
	if out.prune != nil {
		r.rec.Event(rptPrunedEvent, report.About{IfIndex: n.link.Index, Flow: s.flow(), Peer: n.addr})
	}
}

func (s *source) deadline() timer.Time {
	next := timer.Earliest(s.upstream.joinTimer, s.upstreamRPT.override, s.keepalive, s.traffic.deadline())
	for k := range s.links {
		sl := &s.links[k]
		next = timer.Earliest(next, sl.join.deadline(), sl.rpt.deadline(), sl.assert().timer)
	}
	return next
}
