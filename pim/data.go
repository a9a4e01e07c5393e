package pim

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// This file holds the forwarding rules of section 4.2, for the packets that
// the kernel tells us of. mfc.go has the kernel apply them to the rest.

const hopLimitOffset = 7 // in an IPv6 header

// Upcall handles news of a data packet.
func (r *Router) Upcall(u mroute.Upcall) {
	if !mroute.RoutableGroup(u.Group) || !mroute.RoutableSource(u.Source) || u.Packet != nil && len(u.Packet) < wire.IPv6HeaderLen {
		return
	}
	if u.Kind == mroute.WrongInterface {
		r.mrib.hurry(u.Flow)
	}
	r.work.settle()
	s, iif := r.tib.findSource(u.Flow), r.links[u.In]
	if u.Kind == mroute.Punted && s != nil {
		iif = s.installed.in
	}
	switch {
	case iif == nil:
		return
	case u.Kind == mroute.HopLimitExceeded:
		r.rec.Count(hopLimitExceeded, iif.about(u.Flow, netip.Addr{}))
		return
	case s == nil && u.Kind != mroute.Miss:
		return
	}
	if s == nil {
		if s = iif.admitFlow(u.Flow); s == nil {
			r.discardQueued(u)
			return
		}
	}
	s.touch()
	forwarded := u.Kind == mroute.Punted && !s.installed.puntOnly
	s.dataArrives(iif)
	if kernelHolds(u) {
		s.releaseQueued(iif)
	}
	r.work.settle()
	switch {
	case u.Dropped, u.Packet != nil && r.cfg.StrictFirewall:
		s.learnWithoutPacket(iif)
		return
	case u.Packet == nil:
		return
	}
	if iif == s.rpfInterface() && s.registerState() == registerJoin {
		s.encapsulate(u.Packet)
	}
	switch {
	case u.Kind == mroute.Miss && s.registerState() == registerJoin:
		s.forwardMissed(iif, u.Packet)
	case !forwarded:
		s.forward(iif, u.Packet)
	}
}

// admitFlow makes the state for a flow's first packet, or returns nil at a limit.
func (l *link) admitFlow(flow mroute.Flow) *source {
	r, by := l.router, l.byData(flow)
	if !r.usage.newFlows.allow(r.now, r.cfg.Limits.UpcallRate, by) {
		r.rec.Count(upcallLimit, l.about(flow, netip.Addr{}))
		return nil
	}
	return r.tib.addSource(by, flow, false)
}

// forwardMissed forwards what a DR got before its entry stood, as that first
// entry would have. An output that has joined since did not get the packets in
// between, and whoever is behind it would take these as proof that it had.
func (s *source) forwardMissed(iif *link, packet []byte) {
	r := s.group.router
	t := s.traffic
	if t.missed == nil || r.now.Sub(t.missed.at) > switchoverWait {
		t.missed = &missed{at: r.now, out: s.installed.lists().out}
	}
	if iif == s.rpfInterface() {
		s.relay(iif, func(i sg) bool { return i.inheritedOlist() && slices.Contains(t.missed.out, i.I.Index) }, packet)
	}
}

// dataArrives is "On receipt of data from S to G on interface iif", up to the forwarding.
func (s *source) dataArrives(iif *link) {
	r := s.group.router
	s.noteTraffic(iif, r.now)
	s.noteOrigin(iif)
	s.updateUpward()
	s.restartKeepalive(iif, r.now)
	s.arriving = s.arriving || iif == s.rpfInterface()
	// A switchover sets the bit itself, once the old path owes nothing more.
	if iif == s.rpfInterface() && s.switching() {
		return
	}
	if iif == s.rpfInterface() && s.wouldSetSPTBit() {
		s.setSPTBit()
	}
	if iif != s.acceptingInterface() {
		s.noteWrongIIF(iif)
		s.assertSharedTree(iif)
		if s.traffic.wrongIIF.onSeveralLinks {
			s.assertUnreported()
		}
	} else if last := s.traffic.wrongIIF; last.contested && r.now.Sub(last.at) <= wrongIIFMemory {
		s.assertSharedTree(last.link)
	}
}

// restartsKeepalive reports whether a packet on iif sets KeepaliveTimer(S,G).
func (s *source) restartsKeepalive(iif *link) bool {
	return iif == s.rpfInterface() && (s.directlyConnected() || s.upstream.joined && s.notNull(sg.inheritedOlist))
}

// restartKeepalive is for a packet that came on iif at a given time.
func (s *source) restartKeepalive(iif *link, at timer.Time) {
	if s.restartsKeepalive(iif) {
		s.keepalive = max(s.keepalive, at.Add(s.group.router.cfg.Timers.Keepalive))
	}
}

// acceptingInterface is where a packet passes the RPF check.
func (s *source) acceptingInterface() *link {
	if s.spt || s.expectedOnItsLink() {
		return s.rpfInterface()
	}
	return s.group.rpfInterface()
}

// wouldSetSPTBit is the condition of Update_SPTbit for a packet on RPF_interface(S) (section 4.2.2).
func (s *source) wouldSetSPTBit() bool {
	return s.rpfInterface() != nil && s.joinDesired() && !s.treesLookAlike()
}

// treesLookAlike is where Update_SPTbit waits for an Assert: a packet may be of either tree, from different neighbors.
func (s *source) treesLookAlike() bool {
	iif, n := s.rpfInterface(), s.rpfPrime()
	return iif != nil && iif == s.group.rpfInterface() && !s.directlyConnected() &&
		!s.unwantedOnSharedTree() && !s.at(iif).assert().lost() && (n == nil || n != s.group.rpfPrime())
}

// treesShareLink reports whether we have joined the source's tree on the link that brings the
// shared one. The SPTbit may then wait for an Assert that never comes, since only one neighbor
// delivers. Meanwhile the packets also go to those who joined the source alone.
func (s *source) treesShareLink() bool {
	return s.rpfInterface() != nil && s.rpfInterface() == s.group.rpfInterface() && s.joinDesired()
}

func (s *source) switching() bool { return s.traffic != nil && s.traffic.switchover.running() }

func (s *source) setSPTBit() {
	if !s.spt {
		s.spt = true
		s.touch()
		s.group.router.rec.Event(onShortestPath, s.rpfInterface().about(s.flow(), netip.Addr{}))
	}
}

// clearSPTBit follows section 4.5.5. It also clears the bit when the way to the
// source is lost, so that we win no Assert, and the shared tree may deliver.
func (s *source) clearSPTBit() {
	if !s.joinDesired() || s.rpfInterface() == nil || s.upstream.neighbor != nil && s.rpfPrime() == nil && !s.directlyConnected() {
		s.spt, s.arriving = false, false
	}
}

// checkSwitchToSPT is CheckSwitchToSpt (section 4.2.1). A source that is known
// to be sending need not send again to cause it.
//
// We also switch, whatever the policy, when an Assert has put a router of the
// source's tree in place of RPF'(*,G). Nothing else tells the winner that we need
// the flow, and its other Joins may end because the loser prunes the shared tree.
func (s *source) checkSwitchToSPT() {
	t, g := s.traffic, s.group
	if t == nil || !t.native || s.spt {
		return
	}
	if s.group.router.cfg.SPT.Groups.Allows(g.addr) && s.notNull(sg.hasListeners) ||
		s.rpfPrimeRPT() != g.rpfPrime() && s.notNull(sg.inheritedOlistRPT) {
		s.keepalive = max(s.keepalive, t.expires)
	}
}

// assertSharedTree is the Assert(*,G) of a failed RPF check. It names the
// source, so that a router on that source's tree answers (section 4.9.6).
func (s *source) assertSharedTree(iif *link) {
	if i := s.at(iif); !s.spt && i.inheritedOlistRPT() && iif.pimEnabled() {
		iif.actOnAssert(i.star.assert.dataArrives(s.group.router.now, i.star.assertView()), s.flow(), i.star.myAssertMetric())
		s.group.touch()
	}
}

// assertOnWrongIIF is the Assert(S,G) of a failed RPF check. For either machine the packet
// stands for those that the kernel does not report next: we may only then get our own
// first one, begin to forward there, or be made by a Join to forget that we lost.
//
// An Assert(*,G) waits for a packet of our own, as the SPTbit makes the other do.
// If we won before our branch of the tree delivers, the link would get nothing.
func (s *source) assertOnWrongIIF() {
	r := s.group.router
	if s.traffic == nil {
		return
	}
	last := &s.traffic.wrongIIF
	last.contested = false
	if last.link == nil || r.now.Sub(last.at) > wrongIIFMemory || !last.link.pimEnabled() {
		return
	}
	i := s.at(last.link)
	if i.couldAssert() && (!last.answered || i.assert().state == assertNoInfo) {
		last.answered = true
		i.assertOnData()
	}
	last.contested = !s.spt && i.inheritedOlistRPT() && i.star.couldAssert() && i.star.assert.state == assertNoInfo
}

func (i sg) assertOnData() {
	v := i.assertView()
	i.I.actOnAssert(i.s.ensure(i.I).ensureAssert().dataArrives(i.I.router.now, v), i.s.flow(), v.mine)
}

// assertUnreported acts as if data had come on each outgoing interface that has
// seen no Assert. The kernel reports few RPF failures, and those of one link may always
// come first, and hide a second forwarder on another.
func (s *source) assertUnreported() {
	r := s.group.router
	for _, index := range s.installed.lists().out {
		l := r.links[index]
		if l == nil || len(l.neighbors) == 0 {
			continue
		}
		switch i := s.at(l); {
		case i.assert().state != assertNoInfo:
		case i.couldAssert():
			i.assertOnData()
		case i.star.assert.state == assertNoInfo:
			s.assertSharedTree(l)
		}
	}
}

// forward sends on a packet that the kernel did not. A nil iif is the Register tunnel.
func (s *source) forward(iif *link, packet []byte) {
	onSPT := iif != nil && iif == s.rpfInterface()
	onRPT := iif == s.group.rpfInterface()
	if onRPT && s.awaitsSourceTree() {
		s.traffic.relayedPackets++
		s.traffic.relayedBytes += uint64(len(packet))
	}
	if s.followFirstFragment(iif, packet) {
		return
	}
	switch h := s.traffic.switchover; {
	case h != nil && h.state != switchoverAbandoned && onSPT != onRPT:
		outbox := &s.group.router.outbox
		before := len(outbox.Data)
		s.forwardOnce(iif, onSPT, packet)
		s.noteFirstFragment(iif, packet, outbox.Data[before:])
	case onSPT && (s.spt || s.treesShareLink()):
		s.relay(iif, sg.inheritedOlist, packet)
	case onRPT && !s.spt && !s.expectedOnItsLink():
		s.relay(iif, sg.inheritedOlistRPT, packet)
	}
}

// relay forwards a packet on an olist without iif.
func (s *source) relay(iif *link, olist func(sg) bool, packet []byte) {
	r := s.group.router
	out := s.outputs(iif, olist)
	if len(out) == 0 || !s.lowerHopLimit(iif, packet) {
		return
	}
	out = slices.Clone(out)
	r.outbox.Data = append(r.outbox.Data, Datagram{Packet: packet, Out: out, Local: r.localAmong(s.group.addr, out)})
	r.rec.Count(relayed, report.About{Flow: s.flow()})
}

func (s *source) lowerHopLimit(iif *link, packet []byte) bool {
	if packet[hopLimitOffset] <= 1 {
		s.group.router.rec.Count(hopLimitExceeded, iif.about(s.flow(), netip.Addr{}))
		return false
	}
	packet[hopLimitOffset]--
	return true
}

// outputs lists an olist without iif, and without the source's own link. The result lasts until the next call.
func (s *source) outputs(iif *link, olist func(sg) bool) []mroute.IfIndex {
	r := s.group.router
	r.olist = r.olist[:0]
	for i := range s.interfaces() {
		if i.I != iif && !i.I.gone && olist(i) && (i.I != s.rpfInterface() || !s.directlyConnected()) {
			r.olist = append(r.olist, i.I.Index)
		}
	}
	return r.olist
}
