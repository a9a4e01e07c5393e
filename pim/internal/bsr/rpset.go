package bsr

import (
	"pimd/internal/base/timer"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// storeRPSet is the action "Store RP-Set" (section 3.1.5).
func (z *zone) storeRPSet(now timer.Time, m bsm) {
	if z.last.id != m.id() {
		for _, g := range sortedRanges(z.last.partial) {
			z.r.refuse(faultIncomplete, g.Prefix, z.last.id.bsr)
		}
		z.last = newStoredBSM(m)
	}
	z.last.hashMaskLength = m.HashMaskLength
	if m.empty() {
		return
	}
	if z.hashMaskLength != m.HashMaskLength {
		z.hashMaskLength, z.r.stale = m.HashMaskLength, true
	}
	for _, g := range m.Ranges {
		if !inZone(g.GroupRange, z.scope) {
			z.r.refuse(faultRange, g.Prefix, m.BSR)
			continue
		}
		g.Prefix, g.AdminScope = g.Prefix.Masked(), false
		z.storeRange(now, g)
	}
}

// storeRange takes one range of a fragment, and uses it once it has all its RPs.
func (z *zone) storeRange(now timer.Time, g wire.BootstrapRange) {
	g, consistent := z.last.join(g)
	if !consistent {
		z.r.refuse(faultRPCount, g.Prefix, z.last.id.bsr)
		return
	}
	// New ranges must not use up the room that established ones need to be refreshed.
	budget := z.r.cfg.Limits.BSREntries
	if len(z.rpSet.of(g.Prefix)) > 0 {
		budget += z.rpSet.len() + wire.MaxRPs
	}
	kept := z.last.keep(g, budget)
	if len(g.RPs) == int(g.RPCount) {
		z.replaceRange(now, g)
	} else if !kept {
		z.r.refuse(faultLimit, g.Prefix, z.last.id.bsr)
	}
}

// replaceRange makes the RPs of a complete range the only ones that it has.
func (z *zone) replaceRange(now timer.Time, g wire.BootstrapRange) {
	for _, m := range z.rpSet.of(g.Prefix) {
		if !lists(g.RPs, m.rp.Addr) {
			z.rpSet.remove(m)
			z.r.stale = true
		}
	}
	for _, rp := range g.RPs {
		if rpmap.CheckRP(rp.Addr) != 0 {
			z.r.refuse(faultRPAddress, g.Prefix, rp.Addr)
			continue
		}
		switch z.rpSet.put(now, g.GroupRange, rp, z.r.mappings() < z.r.cfg.Limits.BSREntries) {
		case changed:
			z.r.stale = true
		case refused:
			z.r.refuse(faultLimit, g.Prefix, rp.Addr)
		}
	}
}

// refreshRPSet is the action "Refresh RP-Set".
func (z *zone) refreshRPSet(now timer.Time) {
	for _, g := range sortedRanges(z.last.complete) {
		z.replaceRange(now, g)
	}
}

// mappings counts the RP-Set over all zones.
func (r *Router) mappings() (n int) {
	for z := range r.allZones() {
		n += z.rpSet.len()
	}
	return n
}

func (z *zone) appendEntries(entries []rpmap.Entry) []rpmap.Entry {
	for m := range z.rpSet.all() {
		entries = append(entries, rpmap.Entry{
			Groups: m.groups, RP: m.rp.Addr, Origin: rpmap.BSR,
			Priority: m.rp.Priority, HashMaskLength: z.hashMaskLength, Bidir: m.bidir, Scope: z.scope,
		})
	}
	return entries
}
