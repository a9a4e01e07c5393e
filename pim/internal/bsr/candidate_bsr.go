package bsr

import (
	"net/netip"

	"pimd/internal/base/timer"
)

// candidateBSR is the Per-Scope-Zone Candidate-BSR State Machine (section 3.1.1).
type candidateBSR struct {
	*zone
	current candidateState
	mine    weight

	originated timer.Time                  // when we last did
	announced  map[netip.Prefix]timer.Time // until when our BSMs name each range
}

type candidateState uint8

const (
	pending   candidateState = iota // P-BSR
	candidate                       // C-BSR
	elected                         // E-BSR
)

func (c *candidateBSR) state() string {
	return [...]string{pending: "pending", candidate: "candidate", elected: "elected"}[c.current]
}

func newCandidateBSR(now timer.Time, z *zone, mine weight) *candidateBSR {
	c := &candidateBSR{zone: z, mine: mine}
	c.toPending(now)
	return c
}

func (c *candidateBSR) receive(now timer.Time, m bsm) {
	// Section 3.1.4: the current BSR only has to outweigh us; another has to outweigh it.
	fromElected := c.current == candidate && m.BSR == c.bsr.addr
	toBeat := c.mine
	if c.current == candidate && !fromElected {
		toBeat = c.bsr
	}
	switch {
	case m.weight().atLeast(toBeat): // Receive Preferred BSM
		c.leaveOffice()
		c.current = candidate
		c.accept(now, m)
	case fromElected: // Receive Non-preferred BSM from Elected BSR
		c.forward(m)
		c.toPending(now)
	case c.current == pending: // Receive Non-preferred BSM
		c.forward(m)
	case c.current == elected:
		c.r.rec.Count(countNotPreferred, c.about(m.BSR))
		c.originateSoon(now)
		c.advance(now)
	default:
		c.r.rec.Count(countNotPreferred, c.about(m.BSR))
	}
}

// advance is the event Bootstrap Timer Expires.
func (c *candidateBSR) advance(now timer.Time) {
	switch {
	case !c.bst.Due(now):
	case c.current == candidate:
		// The RFC's table has only non-candidates refresh, but our mappings have
		// to outlast the election as much as theirs.
		c.refreshRPSet(now)
		c.toPending(now)
	default:
		c.current = elected
		c.setBSR(c.mine)
		c.originate(now, c.mine.priority)
		c.bst = now.Add(c.r.bsPeriod())
	}
}

func (c *candidateBSR) next() timer.Time { return c.bst }

func (c *candidateBSR) toPending(now timer.Time) {
	override := bsRandOverride(c.mine, c.bsr)
	c.removeBSR()
	c.current, c.bst = pending, now.Add(override)
	if c.originated.Running() {
		c.bst = max(c.bst, c.originated.Add(c.r.bsMinInterval()))
	}
}

// originateSoon brings the next BSM as far forward as BS_Min_Interval allows
// (section 3.3).
func (c *candidateBSR) originateSoon(now timer.Time) {
	c.bst = min(c.bst, max(now, c.originated.Add(c.r.bsMinInterval())))
}

// reconfigure follows a change of our priority, hash mask length or BS_Period.
func (c *candidateBSR) reconfigure(now timer.Time, mine weight) {
	c.mine = mine
	switch {
	case c.current == candidate && !c.bsr.atLeast(mine):
		c.toPending(now)
	case c.current != elected:
	case c.bsr != mine || c.last.hashMaskLength != c.r.cfg.BSR.HashMaskLength:
		c.originateSoon(now)
	default:
		c.bst = min(c.bst, max(now, c.originated.Add(c.r.bsPeriod())))
	}
}

// stop has an elected BSR say goodbye with the lowest priority (section 3.3).
func (c *candidateBSR) stop(now timer.Time) {
	if c.current == elected {
		c.originate(now, 0)
		c.leaveOffice()
	}
	if c.current != candidate {
		c.removeBSR()
	}
}

// leaveOffice drops what only an elected BSR holds.
func (c *candidateBSR) leaveOffice() {
	if c.current == elected {
		c.r.crpSet.removeIf(func(m *mapping) bool { return c.r.electedFor(m.groups) == c })
		c.current, c.announced = pending, nil
	}
}
