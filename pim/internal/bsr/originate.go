package bsr

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/pim/wire"
)

// originate is the action "Originate BSM". We store the message as every other
// router does, so that all of us change our mappings together.
func (c *candidateBSR) originate(now timer.Time, priority uint8) {
	ranges := c.chooseRPSet()
	m := bsm{Bootstrap: &wire.Bootstrap{
		// Random, but never the previous tag, which would join the two messages.
		FragmentTag:    c.last.id.tag + 1 + uint16(c.r.rand.UintN(0xffff)),
		HashMaskLength: c.r.cfg.BSR.HashMaskLength,
		Priority:       priority,
		BSR:            c.mine.addr,
		// Withdrawals go first, to make room at routers that are at their limit.
		Ranges: marked(append(c.withdrawals(now, ranges), ranges...), c.scope),
	}}
	c.forward(m)
	c.storeRPSet(now, m)
	c.originated = now
}

// chooseRPSet constructs this zone's RP-Set from the C-RP-Set (section 3.3).
func (c *candidateBSR) chooseRPSet() (ranges []wire.BootstrapRange) {
	minHoldtime := holdtimeOf(c.r.bsPeriod()*5/2 + time.Nanosecond)
	for m := range c.r.crpSet.all() {
		if c.r.electedFor(m.groups) != c {
			continue
		}
		if len(ranges) == 0 || ranges[len(ranges)-1].Prefix != m.groups {
			ranges = append(ranges, wire.BootstrapRange{GroupRange: wire.GroupRange{Prefix: m.groups}})
		}
		g := &ranges[len(ranges)-1]
		if m.bidir && !g.Bidir { // one protocol to a range, and BIDIR is preferred
			g.Bidir, g.RPs = true, nil
		}
		if rp := m.rp; m.bidir == g.Bidir {
			rp.Holdtime = max(rp.Holdtime, minHoldtime)
			g.RPs = append(g.RPs, rp)
		}
	}
	for i := range ranges {
		g := &ranges[i]
		slices.SortStableFunc(g.RPs, func(a, b wire.BootstrapRP) int { return cmp.Compare(a.Priority, b.Priority) })
		if len(g.RPs) > wire.MaxRPs {
			c.r.refuse(faultTooManyRPs, g.Prefix, g.RPs[wire.MaxRPs].Addr)
			g.RPs = g.RPs[:wire.MaxRPs]
		}
		g.RPCount = uint8(len(g.RPs))
	}
	return ranges
}

// withdrawals returns the ranges that have lost their last RP within BS_Timeout,
// with an RP Count of zero (section 4.1.1).
func (c *candidateBSR) withdrawals(now timer.Time, current []wire.BootstrapRange) []wire.BootstrapRange {
	announced := make(map[netip.Prefix]timer.Time, len(current))
	for _, g := range current {
		announced[g.Prefix] = timer.Never
	}
	gone := map[netip.Prefix]wire.BootstrapRange{}
	for groups, until := range c.announced {
		if _, has := announced[groups]; !has && now <= until {
			announced[groups] = min(until, now.Add(c.r.bsTimeout()))
			gone[groups] = wire.BootstrapRange{GroupRange: wire.GroupRange{Prefix: groups}}
		}
	}
	c.announced = announced
	return sortedRanges(gone)
}
