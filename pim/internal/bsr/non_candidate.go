package bsr

import "pimd/internal/base/timer"

// nonCandidate is the Per-Scope-Zone State Machine for Non-Candidate-BSR Routers
// (section 3.1.2). It is in Accept Preferred while the zone has a BSR, and
// otherwise in Accept Any.
type nonCandidate struct {
	*zone
	szt timer.Time // the Scope-Zone Expiry Timer
}

func (n *nonCandidate) state() string {
	if n.bsr.known() {
		return "accept-preferred"
	}
	return "accept-any"
}

func (n *nonCandidate) receive(now timer.Time, m bsm) {
	if m.BSR != n.bsr.addr && !m.weight().atLeast(n.bsr) { // Receive Non-preferred BSM
		n.r.rec.Count(countNotPreferred, n.about(m.BSR))
		return
	}
	n.accept(now, m)
	n.szt = timer.Off
}

func (n *nonCandidate) advance(now timer.Time) {
	switch {
	case n.bst.Due(now):
		n.refreshRPSet(now)
		n.removeBSR()
		n.reconfigure(now)
	case n.szt.Due(now):
		n.r.removeZone(n.zone)
	}
}

func (n *nonCandidate) next() timer.Time { return timer.Earliest(n.bst, n.szt) }

// reconfigure has the SZT run exactly while a learnt zone is in Accept Any.
func (n *nonCandidate) reconfigure(now timer.Time) {
	if n.bsr.known() || n.r.configured(n.scope) {
		n.szt = timer.Off
	} else if !n.szt.Running() {
		n.szt = now.Add(n.r.szTimeout())
	}
}

func (n *nonCandidate) stop(timer.Time) {}
