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
	// handoverPatience is how long the daemon carries a stream of the shared
	// tree while the source's tree brings nothing.
	handoverPatience = 5 * time.Second
	// handoverWait is how long it waits for the two paths to meet once both deliver.
	handoverWait = time.Second
	// handoverDisorder is how long after the new path's first packet the shared tree
	// may be out of order, as the daemons upstream hand the flow to their kernels.
	handoverDisorder = 500 * time.Millisecond
	// handoverDepth is how many packets one path may be ahead of the other.
	handoverDepth = 2048
)

// handover moves a flow from an old path (Registers at the RP, the shared tree
// elsewhere) to the source's tree, and neither drops nor repeats a packet.
//
// Setting the SPTbit on the new path's first packet would lose what the old
// path still has in flight, or repeat what it has already brought. So for a
// moment both paths go through the daemon, which forwards the first copy of
// each packet. Once a packet has come by both, the old path owes nothing more;
// once the new path has also caught up, the kernel takes over.
type handover struct {
	oldOnly, newOnly []fingerprint // forwarded, and not yet seen on the other path
	// doubtful are packets of the new path that were dropped as second copies.
	// If the old path brings one yet again, the source repeats itself, and the
	// match was false.
	doubtful []fingerprint
	deadline timer.Time
	// caution is how many more second copies prove nothing about the packets
	// before them, within handoverDisorder. Registers keep their order and need none.
	caution int
	state   handoverState
}

type handoverState uint8

const (
	handoverWaiting   handoverState = iota // for the new path's first packet
	handoverOverlap                        // both paths deliver
	handoverMet                            // the new path is catching up
	handoverDone                           // only doubtful packets are awaited
	handoverAbandoned                      // the kernel forwards the old path again
)

// fingerprint tells packets apart by what no router changes.
type fingerprint uint64

func fingerprintOf(packet []byte) fingerprint {
	return fingerprint(len(packet))<<32 | fingerprint(crc32.ChecksumIEEE(packet[ipv6HeaderLen:]))
}

func remember(list []fingerprint, f fingerprint) []fingerprint {
	if len(list) >= 2*handoverDepth {
		list = slices.Delete(list, 0, handoverDepth)
	}
	return append(list, f)
}

// running reports whether the daemon carries the flow.
func (h *handover) running() bool { return h != nil && h.state < handoverDone }

// strike removes a packet from a list, and reports whether it was there.
func strike(list *[]fingerprint, f fingerprint) bool {
	i := slices.Index(*list, f)
	if i >= 0 {
		*list = slices.Delete(*list, i, i+1)
	}
	return i >= 0
}

// cautious reports whether it is too early for the paths to meet.
func (h *handover) cautious(now timer.Time) bool {
	return h.state == handoverOverlap && h.caution > 0 && now < h.deadline.Add(handoverDisorder-handoverWait)
}

// firstCopy keeps the books while cautious.
func (h *handover) firstCopy(own, other *[]fingerprint, f fingerprint) bool {
	if strike(other, f) {
		h.caution--
		return false
	}
	*own = remember(*own, f)
	return true
}

// fromOld reports whether a packet of the old path is to be forwarded.
func (h *handover) fromOld(now timer.Time, f fingerprint) bool {
	switch {
	case h.cautious(now):
		return h.firstCopy(&h.oldOnly, &h.newOnly, f)
	case h.state == handoverMet || h.state == handoverDone:
		return strike(&h.doubtful, f)
	case slices.Contains(h.newOnly, f):
		h.state, h.oldOnly = handoverDone, nil
		return false
	}
	h.oldOnly = remember(h.oldOnly, f)
	return true
}

// fromNew reports whether a packet of the new path is its first copy.
func (h *handover) fromNew(now timer.Time, f fingerprint) bool {
	if h.state == handoverWaiting {
		h.state, h.deadline = handoverOverlap, now.Add(handoverWait)
	}
	if h.cautious(now) {
		return h.firstCopy(&h.newOnly, &h.oldOnly, f)
	}
	for i, old := range slices.Backward(h.oldOnly) {
		if old == f {
			h.oldOnly, h.doubtful = h.oldOnly[i+1:], remember(h.doubtful, f)
			if h.state = handoverMet; len(h.oldOnly) == 0 {
				h.state = handoverDone
			}
			return false
		}
	}
	if h.state == handoverOverlap {
		h.newOnly = remember(h.newOnly, f)
	} else { // it has passed what the old path brought
		h.state, h.oldOnly = handoverDone, nil
	}
	return true
}

// forwardOnce forwards a packet of either path during a handover.
func (r *Router) forwardOnce(s *source, iif *link, onSPT bool, packet []byte) {
	h, f := s.traffic.handover, fingerprintOf(packet)
	before := h.state
	switch {
	case !onSPT && h.fromOld(r.now, f):
		r.relay(s, iif, sg.inheritedOlistRPT, packet)
	case !onSPT:
		r.rec.Count(secondCopies, report.About{Flow: s.flow()})
	case h.fromNew(r.now, f):
		r.relay(s, iif, sg.inheritedOlist, packet)
		if t := s.traffic; s.group.iAmRP() && (t.registered == 0 || r.now.Sub(t.registered) > handoverWait) {
			h.state = handoverDone // the DR is not registering, so there is no old path
		}
	default:
		r.rec.Count(secondCopies, report.About{Flow: s.flow()})
		r.relay(s, iif, sg.onlyOnSourceTree, packet)
	}
	if h.state != before || h.state == handoverDone {
		r.touchSource(s)
		r.settle()
	}
}

// advanceHandover ends a handover whose time is up, and sets the SPTbit of one that is done.
func (r *Router) advanceHandover(s *source) {
	if s.traffic == nil || s.traffic.handover == nil {
		return
	}
	h := s.traffic.handover
	expired := h.deadline.Due(r.now)
	switch {
	case expired && h.state == handoverWaiting:
		*h = handover{state: handoverAbandoned}
	case expired || h.state == handoverDone:
		if s.wouldSetSPTBit() {
			r.setSPTBit(s)
		}
		if expired || len(h.doubtful) == 0 {
			s.traffic.handover = nil
		}
	}
}

// updateHandover starts a handover when a flow that arrives on the shared tree
// joins the source's, and ends one that no longer has two paths to join.
func (r *Router) updateHandover(s *source) {
	t, g := s.traffic, s.group
	if t == nil {
		return
	}
	possible := s.needsBothTrees() && s.upstream.neighbor != nil && t.held == nil
	switch h := t.handover; {
	case h != nil && h.state == handoverDone && s.spt && g.rpfInterface() != s.rpfInterface():
	case !possible:
		t.handover = nil
	case h != nil:
	case g.iAmRP():
		t.handover = &handover{} // Registers pass through the daemon anyway
	case r.usage.watches < mroute.MaxAltIns:
		t.handover = &handover{deadline: r.now.Add(handoverPatience), caution: handoverDepth}
	}
}
