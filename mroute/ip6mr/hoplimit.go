package ip6mr

import (
	"math/rand/v2"
	"time"

	"pimd/mroute"
)

// The kernel drops a packet with no hops left in silence, so the plane samples
// them as they arrive. PREROUTING may yet raise the limit, so a flow is reported
// only if nothing shows that its packets got through.

// passing remembers, for some flows, that the table has lately had a packet with hops left.
type passing [256]struct {
	flow  mroute.Flow
	until time.Time
}

func slotFor(flow mroute.Flow) uint8 { return flow.Source.As16()[15]*31 + flow.Group.As16()[15] }

func (ps *passing) note(flow mroute.Flow, until time.Time) {
	slot := &ps[slotFor(flow)]
	slot.flow, slot.until = flow, until
}

func (ps *passing) covers(s sample) bool {
	slot := &ps[slotFor(s.Flow)]
	return slot.flow == s.Flow && s.at.Before(slot.until)
}

// checkHopLimit looks at one of the samples, so that reports are few.
func (p *Plane) checkHopLimit(samples []sample) {
	const longerThanPrerouting = 20 * time.Millisecond
	s := samples[rand.N(len(samples))]
	r, err := p.checks.get(s.Flow)
	entry := p.entryOf(r)
	time.Sleep(longerThanPrerouting)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drainRouter()
	switch {
	case p.passing.covers(s):
	case err != nil, entry.Punt && entry.In == s.index: // with hops left, it would have come up
		p.queue.Push(s.upcall(mroute.HopLimitExceeded, s.Flow))
	case entry.In == s.index && len(entry.Out) > 0:
		p.auditor.ask(question{departure: departure{s.Flow, entry.Out[0]}, hopLimit: true})
	}
}
