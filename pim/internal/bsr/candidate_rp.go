package bsr

import (
	"net/netip"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// introductions is how many advertisements a newly elected BSR gets in a row.
const introductions = 3

// candidateRP advertises our candidacy to one zone's BSR (section 3.2).
type candidateRP struct {
	zone  *zone
	offer offer
	crpt  timer.Time // the C-RP Advertisement Timer
	burst int        // how many more advertisements follow after C_RP_Adv_Backoff
}

// offer is what a BSR is told: each of rps serves each of groups.
type offer struct {
	to       weight
	rps      []netip.Addr
	groups   []netip.Prefix
	priority uint8
	period   time.Duration
}

func (o offer) equal(p offer) bool {
	return o.to == p.to && o.priority == p.priority && o.period == p.period &&
		slices.Equal(o.rps, p.rps) && slices.Equal(o.groups, p.groups)
}

// update derives the offer anew, and tells the BSR of any difference.
func (c *candidateRP) update(now timer.Time) {
	want := c.wanted()
	if want.equal(c.offer) {
		return
	}
	sameBSR := want.to == c.offer.to
	if sameBSR {
		c.withdraw(now, want)
	}
	c.offer, c.crpt, c.burst = want, timer.Off, 0
	if !sameBSR {
		c.introduce(now)
	} else if len(want.rps) > 0 {
		c.crpt = now
		c.advance(now)
	}
}

func (c *candidateRP) wanted() offer {
	r := c.zone.r
	o := offer{to: c.zone.bsr, priority: r.cfg.RP.AdvertisePriority, period: r.cfg.RP.AdvertiseInterval}
	if !r.cfg.RP.Enabled || !o.to.known() {
		return o
	}
	o.groups = c.ranges()
	for _, addr := range r.cfg.RP.Addresses {
		if len(o.groups) > 0 && r.host.Owns(addr) {
			o.rps = append(o.rps, addr)
		}
	}
	return o
}

// ranges returns what this zone's BSR gets of the configured ranges.
func (c *candidateRP) ranges() (ranges []netip.Prefix) {
	z := c.zone
	for _, groups := range z.r.cfg.RP.Advertise {
		scope := scopeOf(groups)
		if !z.r.zones[scope].inUse() {
			scope = nonScoped
		}
		if scope == z.scope {
			ranges = append(ranges, groups)
		} else if z.scope != nonScoped && groups.Bits() < 16 {
			for flags := range uint8(16) {
				if part := scopeRange(flags, z.scope); groups.Contains(part.Addr()) {
					ranges = append(ranges, part)
				}
			}
		}
	}
	slices.SortFunc(ranges, netip.Prefix.Compare)
	return slices.Compact(ranges)
}

// introduce starts the advertisements that a new BSR is owed.
func (c *candidateRP) introduce(now timer.Time) {
	if len(c.offer.rps) > 0 {
		c.crpt, c.burst = now.Add(c.zone.r.advBackoff()), introductions-1
	}
}

func (c *candidateRP) advance(now timer.Time) {
	if !c.crpt.Due(now) {
		return
	}
	for _, rp := range c.offer.rps {
		c.send(now, rp, c.offer.groups, holdtimeOf(c.offer.period*5/2))
	}
	c.crpt = now.Add(c.offer.period)
	if c.burst > 0 {
		c.crpt, c.burst = now.Add(c.zone.r.advBackoff()), c.burst-1
	}
}

// withdraw sends a holdtime of zero for all of the offer that is not in kept.
func (c *candidateRP) withdraw(now timer.Time, kept offer) {
	for _, rp := range c.offer.rps {
		c.send(now, rp, slices.DeleteFunc(slices.Clone(c.offer.groups), func(groups netip.Prefix) bool {
			return slices.Contains(kept.rps, rp) && slices.Contains(kept.groups, groups)
		}), 0)
	}
}

// send fills each message whatever the MTU, because FRR takes an advertisement
// for the RP's whole list.
func (c *candidateRP) send(now timer.Time, rp netip.Addr, groups []netip.Prefix, holdtime uint16) {
	r, scope := c.zone.r, c.zone.scope
	border := scope != nonScoped &&
		slices.ContainsFunc(r.cfg.Interfaces, func(i config.Interface) bool { return scope <= i.BoundaryScope })
	for part := range slices.Chunk(groups, wire.MaxGroups) {
		m := wire.CandidateRP{Priority: c.offer.priority, Holdtime: holdtime, RP: rp}
		for _, prefix := range part {
			m.Groups = append(m.Groups, wire.GroupRange{Prefix: prefix, AdminScope: border})
		}
		if c.zone.elected() {
			r.storeAdvertisement(now, &m, 0)
		} else {
			r.unicast(&m, c.offer.to.addr)
		}
	}
}

func (r *Router) unicast(m *wire.CandidateRP, dst netip.Addr) {
	src := m.RP
	if !r.host.Owns(src) { // we are withdrawing an address that we have lost
		src = r.host.SourceFor(dst)
	}
	if !src.IsValid() {
		r.rec.Count(faultNoSource, report.About{Peer: dst})
		return
	}
	r.rec.Count(countAdvertSent, report.About{Peer: dst})
	r.host.Send(mroute.Packet{Src: src, Dst: dst}, m)
}
