package pim

import (
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	// staleMargin is for an answer to travel and be read.
	staleMargin = 500 * time.Millisecond
	// adoptedPerSecond is a slow machine's pace. Neighbors hear of us only after the adoption, so the hold allows for it.
	adoptedPerSecond = 25_000
)

// staleEntry keeps an entry of an earlier process forwarding while its state is
// learnt again. Outputs may be added meanwhile, and nothing is pruned.
type staleEntry struct {
	in         *link
	adopted    []mroute.IfIndex // its outputs
	out        []mroute.IfIndex // those that are left
	since, end timer.Time       // of the hold
	until      timer.Time       // the end of the first output to go
	claimed    bool             // see claim
	fed        bool             // it had seen a packet, or it would have punted the first
}

// Adopt takes over the entries that an earlier process left in the kernel.
// The interfaces must have been set.
func (r *Router) Adopt(entries []mroute.Entry) {
	if len(entries) > 0 {
		r.holdUntil = r.now.Add(r.cfg.Restart.Hold + time.Duration(len(entries)/adoptedPerSecond)*time.Second)
		// Data is arriving already, and we take ourselves for the DR. A forwarder
		// that has our Hello puts its own before its Assert, so that we heed it.
		for _, l := range r.sortedLinks() {
			if l.pimEnabled() && l.hello.pending {
				l.hello.periodic = r.now
				l.touch()
			}
		}
	}
	for _, e := range entries {
		var s *source
		in := r.links[e.In]
		if in != nil && mroute.RoutableGroup(e.Group) && mroute.RoutableSource(e.Source) {
			if s = r.tib.findSource(e.Flow); s == nil {
				s = r.tib.addSource(in.bySource(r.mrib.peek(e.Source)), e.Flow, true)
			}
		}
		if s == nil {
			r.outbox.Changes = append(r.outbox.Changes, Change{Entry: e, Delete: true})
			continue
		}
		s.touch()
		s.noteTraffic(in, r.now)
		s.traffic.seenOnSharedTree = len(e.Out) > 0 && in != s.rpf.link && in == s.group.rpfInterface()
		s.traffic.stale = &staleEntry{
			in: in, adopted: e.Out, out: slices.Clone(e.Out), fed: len(e.Out) > 0 && !e.Punt,
			since: r.now, end: r.holdUntil, until: r.holdUntil,
		}
		r.usage.entries += count(s.installed.in == nil)
		s.installed = installed{in: in, outputs: r.shareOutputs(e.Out, nil), punt: e.Punt}
	}
}

// claim moves the charge for an adopted route from its incoming interface to the first who asks for it again.
func (s *source) claim(by party) {
	if t, u := s.traffic, &s.group.router.usage; t != nil && t.stale != nil && !t.stale.claimed {
		old := s.account
		s.account, t.stale.claimed = u.open(by), true
		u.charge(s.account, routeCount, +1)
		u.charge(old, routeCount, -1)
	}
}

// hasStaleOutputs reports whether the flow may have listeners that we have yet to hear from.
func (s *source) hasStaleOutputs() bool {
	return s.traffic != nil && s.traffic.stale != nil && len(s.traffic.stale.out) > 0
}

// applyStaleEntry restores the Keepalive Timer and the SPTbit that a stale entry
// implies, and releases one that the routes or the config contradict.
func (s *source) applyStaleEntry() {
	r := s.group.router
	if s.traffic == nil || s.traffic.stale == nil {
		return
	}
	h, g := s.traffic.stale, s.group
	h.until = h.end
	h.out = slices.DeleteFunc(h.out, func(index mroute.IfIndex) bool {
		l := g.within(r.links[index])
		if i := s.at(l); l == nil || i.assert().lost() || i.star.lostAssert() && !i.assert().won() && !i.staleOnSourceTree() {
			return true
		}
		end := s.endOfStaleOutput(l)
		if !end.Due(r.now) {
			h.until = min(h.until, end)
		}
		return end.Due(r.now)
	})
	onSPT := h.in == s.rpfInterface()
	// Without an RP yet, the entry may be of a shared tree that a BSR will tell us of.
	onRPT := len(h.out) > 0 && !s.spt && g.within(h.in) != nil && (h.in == g.rpfInterface() || g.rp == nil && !g.isSSM())
	if onSPT && (s.directlyConnected() || h.in != g.rpfInterface()) {
		s.keepalive = max(s.keepalive, s.traffic.expires)
	}
	// Without a gateway we only guess that the source is near, until its next Register says otherwise.
	if onSPT && (h.fed || s.directlyConnected() && s.rpf.locality != likelyOnLink) && s.wouldSetSPTBit() {
		s.spt = true
	}
	if h.end.Due(r.now) || !onSPT && !onRPT {
		s.traffic.stale = nil
	}
}

// endOfStaleOutput applies the filters. An entry does not say who asked for an output. So where a filter
// denies it to some, it lasts only as long as the others need to ask again, if no message is lost.
func (s *source) endOfStaleOutput(l *link) timer.Time {
	g, h, settings := s.group, s.traffic.stale, l.settings
	deniedToHosts := !settings.MLDGroups.Allows(g.addr) || !settings.MLDSources.Allows(s.addr)
	deniedToRouters := l.joinRefusal(s.flow()) != nil
	sharedTreeDenied := s.denied || mappingRefusal(g.origin, g.reason) == embeddedRefused || g.rp != nil && g.rp.own && !g.served
	end := h.since
	if settings.MLD && !deniedToHosts {
		end = h.since.Add(settings.QueryResponseInterval + staleMargin)
	}
	if l.pimEnabled() && !deniedToRouters {
		_, override := l.effectiveDelays()
		end = max(end, h.since.Add(helloDelay+override+staleMargin))
	}
	if end == h.since || deniedToHosts || deniedToRouters || sharedTreeDenied || l.deniedRouter {
		return end
	}
	return h.end
}

// noteDeniedRouter follows a filter's refusal of a router, which may have joined the earlier process.
func (l *link) noteDeniedRouter() {
	if !l.deniedRouter && l.router.holdUntil > l.router.now {
		l.deniedRouter = true
		l.router.touchAll()
	}
}

// staleOnSourceTree reports whether a stale entry forwards the source's tree onto I. That
// counts as a Join for the Assert machine, whose losers forgot us when we restarted.
func (i sg) staleOnSourceTree() bool {
	s := i.s
	if !s.hasStaleOutputs() {
		return false
	}
	h := s.traffic.stale
	return h.fed && h.in == s.rpfInterface() && (s.spt || h.in != s.group.rpfInterface()) && slices.Contains(h.out, i.I.index())
}

// wasOutput reports whether the earlier process forwarded onto I. We then track its Asserts, so as
// to give way to another forwarder, and not to begin again when a listener is heard.
func (i sg) wasOutput() bool {
	t := i.s.traffic
	return t != nil && t.stale != nil && slices.Contains(t.stale.adopted, i.I.index())
}

// wasOutput is that of any of the group's sources.
func (g *group) wasOutput(l *link) bool {
	if g.router.holdUntil > g.router.now {
		for s := range g.allSources() {
			if s.at(l).wasOutput() {
				return true
			}
		}
	}
	return false
}

// constrain keeps the desired entry on the stale one's incoming interface.
func (h *staleEntry) constrain(p desiredEntry) desiredEntry {
	if p.in != h.in {
		return desiredEntry{in: h.in}
	}
	return p
}

// Shutdown ends the last step of a real stop, in place of Settle. It prunes every tree and
// cancels every Assert. The Hellos that tell the neighbors to forget us (section 4.3.1)
// come apart: send them a moment later, or they may overtake the Prunes.
func (r *Router) Shutdown() (out Output, goodbyes []mroute.Packet) {
	r.bsr.Shutdown(r.now)
	r.work.settle()
	r.tib.groups.Ascend(func(g *group) bool {
		r.outbox.send(g.upstream.prunes(), g, treeStarG, g.joinedRP.address())
		for _, gl := range g.links {
			if gl.assert.won() {
				gl.link.actOnAssert(assertCancel, g.flow(), infiniteAssertMetric)
			}
		}
		return true
	})
	r.tib.sources.Ascend(func(s *source) bool {
		r.outbox.send(s.upstream.prunes(), s.group, treeSG, s.addr)
		for _, sl := range s.links {
			if sl.assert().won() {
				sl.link.actOnAssert(assertCancel, s.flow(), infiniteAssertMetric)
			}
		}
		return true
	})
	out = r.outbox.take()
	for _, l := range r.sortedLinks() {
		if l.pimEnabled() {
			l.sendGoodbye()
		}
	}
	return out, r.outbox.take().PIM
}
