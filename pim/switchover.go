package pim

import (
	"hash/crc32"
	"slices"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	// switchoverPatience is how long the daemon carries a stream of the shared
	// tree while the source's tree brings nothing.
	switchoverPatience = 5 * time.Second
	// switchoverWait is how long it waits for the two paths to meet once both deliver.
	switchoverWait = time.Second
	// switchoverDisorder is how long after the new path's first packet the shared tree
	// may be out of order, as the daemons upstream hand the flow to their kernels.
	switchoverDisorder = 500 * time.Millisecond
	// switchoverDepth is how many packets one path may be ahead of the other.
	switchoverDepth = 2048
)

// switchover moves a flow from an old path (Registers at the RP, the shared tree
// elsewhere) to the source's tree, and neither drops nor repeats a packet.
//
// Setting the SPTbit on the new path's first packet would lose what the old
// path still has in flight, or repeat what it has already brought. So for a
// moment both paths go through the daemon, which forwards the first copy of
// each packet. Once a packet has come by both, the old path owes nothing more;
// once the new path has also caught up, the kernel takes over.
type switchover struct {
	oldOnly, newOnly []fingerprint // forwarded, and not yet seen on the other path
	// doubtful are packets of the new path that were dropped as second copies.
	// If the old path brings one yet again, the source repeats itself, and the
	// match was false.
	doubtful []fingerprint
	deadline timer.Time
	// caution is how many more second copies prove nothing about the packets
	// before them, within switchoverDisorder. Registers keep their order and need none.
	caution int
	state   switchoverState
}

type switchoverState uint8

const (
	switchoverWaiting   switchoverState = iota // for the new path's first packet
	switchoverOverlap                          // both paths deliver
	switchoverMet                              // the new path is catching up
	switchoverDone                             // only doubtful packets are awaited
	switchoverAbandoned                        // the kernel forwards the old path again
)

// fingerprint tells packets apart by what no router changes.
type fingerprint uint64

func fingerprintOf(packet []byte) fingerprint {
	return fingerprint(len(packet))<<32 | fingerprint(crc32.ChecksumIEEE(invariant(packet)))
}

func remember(list []fingerprint, f fingerprint) []fingerprint {
	if len(list) >= 2*switchoverDepth {
		list = slices.Delete(list, 0, switchoverDepth)
	}
	return append(list, f)
}

// running reports whether the daemon carries the flow.
func (h *switchover) running() bool { return h != nil && h.state < switchoverDone }

// strike removes a packet from a list, and reports whether it was there.
func strike(list *[]fingerprint, f fingerprint) bool {
	i := slices.Index(*list, f)
	if i >= 0 {
		*list = slices.Delete(*list, i, i+1)
	}
	return i >= 0
}

// cautious reports whether it is too early for the paths to meet.
func (h *switchover) cautious(now timer.Time) bool {
	return h.state == switchoverOverlap && h.caution > 0 && now < h.deadline.Add(switchoverDisorder-switchoverWait)
}

// firstCopy keeps the books while cautious.
func (h *switchover) firstCopy(own, other *[]fingerprint, f fingerprint) bool {
	if strike(other, f) {
		h.caution--
		return false
	}
	*own = remember(*own, f)
	return true
}

// fromOld reports whether a packet of the old path is to be forwarded.
func (h *switchover) fromOld(now timer.Time, f fingerprint) bool {
	switch {
	case h.cautious(now):
		return h.firstCopy(&h.oldOnly, &h.newOnly, f)
	case h.state == switchoverMet || h.state == switchoverDone:
		return strike(&h.doubtful, f)
	case slices.Contains(h.newOnly, f):
		h.state, h.oldOnly = switchoverDone, nil
		return false
	}
	h.oldOnly = remember(h.oldOnly, f)
	return true
}

// fromNew reports whether a packet of the new path is its first copy.
func (h *switchover) fromNew(now timer.Time, f fingerprint) bool {
	if h.state == switchoverWaiting {
		h.state, h.deadline = switchoverOverlap, now.Add(switchoverWait)
	}
	if h.cautious(now) {
		return h.firstCopy(&h.newOnly, &h.oldOnly, f)
	}
	for i, old := range slices.Backward(h.oldOnly) {
		if old == f {
			h.oldOnly, h.doubtful = h.oldOnly[i+1:], remember(h.doubtful, f)
			if h.state = switchoverMet; len(h.oldOnly) == 0 {
				h.state = switchoverDone
			}
			return false
		}
	}
	if h.state == switchoverOverlap {
		h.newOnly = remember(h.newOnly, f)
	} else { // it has passed what the old path brought
		h.state, h.oldOnly = switchoverDone, nil
	}
	return true
}

// awaitsSourceTree reports whether the daemon carries the shared tree's packets, and has no others yet.
func (s *source) awaitsSourceTree() bool {
	return s.switching() && s.traffic.switchover.state == switchoverWaiting && !s.group.iAmRP()
}

// forwardOnce forwards a packet of either path during a switchover.
func (s *source) forwardOnce(iif *link, onSPT bool, packet []byte) {
	r := s.group.router
	h, f := s.traffic.switchover, fingerprintOf(packet)
	before := h.state
	switch {
	case !onSPT && h.fromOld(r.now, f):
		s.relay(iif, sg.inheritedOlistRPT, packet)
	case !onSPT:
		r.rec.Count(secondCopies, report.About{Flow: s.flow()})
	case h.fromNew(r.now, f):
		s.relay(iif, sg.inheritedOlist, packet)
		if s.group.iAmRP() && !s.expectsRegisters(packet) {
			h.state = switchoverDone // the DR is not registering, so there is no old path
		}
	default:
		r.rec.Count(secondCopies, report.About{Flow: s.flow()})
		s.relay(iif, sg.onlyOnSourceTree, packet)
	}
	if h.state != before || h.state == switchoverDone {
		s.touch()
		r.work.settle()
	}
}

// expectsRegisters is for the RP, when a packet comes natively. A large Register may be
// on its second try, and so come after the Null-Register that announced it.
func (s *source) expectsRegisters(native []byte) bool {
	within := func(t timer.Time, d time.Duration) bool { return t != 0 && s.group.router.now.Sub(t) <= d }
	return within(s.traffic.registered, switchoverWait) || mayNotFitRegister(native) && within(s.traffic.announced, switchoverDisorder)
}

// advanceSwitchover ends a switchover whose time is up or whose old path is gone, and sets the SPTbit of one that is done.
func (s *source) advanceSwitchover() {
	if s.traffic == nil || s.traffic.switchover == nil {
		return
	}
	h := s.traffic.switchover
	oldPathEnded := h.running() && h.state != switchoverWaiting && !s.needsBothTrees()
	expired := h.deadline.Due(s.group.router.now) || oldPathEnded
	switch {
	case expired && h.state == switchoverWaiting:
		*h = switchover{state: switchoverAbandoned}
	case expired || h.state == switchoverDone:
		if s.wouldSetSPTBit() {
			s.setSPTBit()
		}
		if expired || len(h.doubtful) == 0 {
			s.traffic.switchover = nil
		}
	}
}

// updateSwitchover starts a switchover when a flow that arrives on the shared tree
// joins the source's, and ends one that no longer has two paths to join.
func (s *source) updateSwitchover() {
	r := s.group.router
	t, g := s.traffic, s.group
	if t == nil {
		return
	}
	possible := !r.cfg.StrictFirewall && s.needsBothTrees() && (s.upstream.neighbor != nil || s.directlyConnected()) && t.stale == nil
	switch h := t.switchover; {
	case h != nil && h.state == switchoverDone && s.spt && g.rpfInterface() != s.rpfInterface():
	case !possible:
		t.switchover = nil
	case h != nil:
	case g.iAmRP():
		t.switchover = &switchover{} // Registers pass through the daemon anyway
	case r.usage.altIns < mroute.MaxAltIns:
		t.switchover = &switchover{deadline: r.now.Add(switchoverPatience), caution: switchoverDepth}
	}
}
