package pim

import (
	"slices"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// hold keeps an entry of an earlier process forwarding while its state is
// learnt again. Outputs may be added meanwhile, and nothing is pruned.
type hold struct {
	in    *link
	out   []mroute.IfIndex
	until timer.Time
}

// Adopt takes over the entries that an earlier process left in the kernel.
// The interfaces must have been set.
func (r *Router) Adopt(entries []mroute.Entry) {
	if len(entries) > 0 {
		r.holdUntil = r.now.Add(r.cfg.Restart.Hold)
	}
	for _, e := range entries {
		var s *source
		in := r.links[e.In]
		if in != nil && mroute.RoutableGroup(e.Group) && mroute.RoutableSource(e.Source) {
			s = r.ensureSource(in, e.Flow)
		}
		if s == nil {
			r.Out.Changes = append(r.Out.Changes, Change{Entry: e, Delete: true})
			continue
		}
		r.noteTraffic(s, in, r.now)
		s.traffic.held = &hold{in: in, out: slices.Clone(e.Out), until: r.holdUntil}
		r.usage.entries += count(s.installed.in == nil)
		s.installed = installed{in: in, out: e.Out, punt: e.Punt}
	}
}

// Restarting reports whether adopted entries may still be held.
func (r *Router) Restarting() bool { return r.holdUntil > r.now }

// holdsOutputs reports whether the flow may have listeners that we have yet to hear from.
func (s *source) holdsOutputs() bool {
	return s.traffic != nil && s.traffic.held != nil && len(s.traffic.held.out) > 0
}

// applyHold restores the Keepalive Timer and the SPTbit that a held entry
// implies, and releases one that the routes or the config contradict.
func (r *Router) applyHold(s *source) {
	if s.traffic == nil || s.traffic.held == nil {
		return
	}
	h, g := s.traffic.held, s.group
	h.out = slices.DeleteFunc(h.out, func(index mroute.IfIndex) bool {
		l := g.within(r.links[index])
		return l == nil || s.at(l).lostAssert() || s.at(l).star.lostAssert() && !s.at(l).assert.won()
	})
	onSPT := h.in == s.rpfInterface()
	// Without an RP yet, the entry may be of a shared tree that a BSR will tell us of.
	onRPT := len(h.out) > 0 && !s.spt && g.within(h.in) != nil && (h.in == g.rpfInterface() || g.rp == nil && !g.isSSM())
	if onSPT && (s.directlyConnected() || g.hasSharedTree() && h.in != g.rpfInterface()) {
		s.keepalive = max(s.keepalive, s.traffic.expires)
	}
	if onSPT && s.wouldSetSPTBit() {
		s.spt = true
	}
	if h.until.Due(r.now) || !onSPT && !onRPT {
		s.traffic.held = nil
	}
}

// constrain keeps a plan on the held entry's incoming interface.
func (h *hold) constrain(p plan) plan {
	if p.in != h.in {
		return plan{in: h.in}
	}
	return p
}

// Withdraw begins a real stop: it prunes every tree and cancels every Assert.
// Nothing but Goodbye may follow.
func (r *Router) Withdraw() {
	r.settle()
	r.groups.Ascend(func(g *group) bool {
		r.send(sends{prune: g.upstream.neighbor}, g, treeStarG, g.joinedRP)
		for _, gl := range g.links {
			if gl.assert.won() {
				r.act(assertCancel, gl.link, g.flow(), infiniteAssertMetric)
			}
		}
		return true
	})
	r.sources.Ascend(func(s *source) bool {
		r.send(sends{prune: s.upstream.neighbor}, s.group, treeSG, s.addr)
		for _, sl := range s.links {
			if sl.assert.won() {
				r.act(assertCancel, sl.link, s.flow(), infiniteAssertMetric)
			}
		}
		return true
	})
	r.flushJoinPrunes()
}

// Goodbye tells every neighbor to forget us (section 4.3.1).
func (r *Router) Goodbye() {
	for _, l := range r.sortedLinks() {
		if l.speaks() {
			r.sendGoodbye(l)
		}
	}
}
