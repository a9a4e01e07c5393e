package bsr

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

var allGroups = []wire.GroupRange{{Prefix: netip.MustParsePrefix("ff00::/8")}}

func (r *Router) receiveAdvertisement(now timer.Time, p mroute.Packet) {
	r.rec.Count(countAdvertReceived, report.About{IfIndex: p.IfIndex, Peer: p.Src})
	m := &r.advert
	// Being unicast, it may come by an interface without PIM.
	in, found := r.host.Interface(p.IfIndex)
	switch allowed := r.cfg.BSR.CandidateRPs; {
	case found && in.Config.BSRBorder:
		r.drop(faultBorder, p)
	case m.Decode(p.Payload) != nil:
		r.drop(faultMalformed, p)
	case !r.host.Owns(p.Dst):
		r.drop(faultDestination, p)
	case rpmap.CheckRP(m.RP) != 0:
		r.drop(faultRPAddress, p)
	case !allowed.Allows(m.RP) || !allowed.Allows(p.Src):
		r.drop(faultRPRefused, p)
	case found:
		r.storeAdvertisement(now, m, in.Config.BoundaryScope)
	default:
		r.storeAdvertisement(now, m, 0)
	}
}

// storeAdvertisement updates the C-RP-Set (section 3.3) from a message that has
// crossed the boundaries of the scopes up to crossed.
func (r *Router) storeAdvertisement(now timer.Time, m *wire.CandidateRP, crossed uint8) {
	ranges := m.Groups
	if len(ranges) == 0 {
		ranges = allGroups
	}
	rp := wire.BootstrapRP{Addr: m.RP, Holdtime: m.Holdtime, Priority: m.Priority}
	for _, g := range ranges {
		g.Prefix = g.Prefix.Masked()
		switch c := r.electedFor(g.Prefix); {
		case !inZone(g, nonScoped):
			r.refuse(faultRange, g.Prefix, m.RP)
		case c == nil:
			r.refuse(faultNotElected, g.Prefix, m.RP)
		case c.scope != nonScoped && c.scope <= crossed:
			r.refuse(faultBoundary, g.Prefix, m.RP)
		default:
			switch r.crpSet.put(now, g, rp, r.crpSet.len() < r.cfg.Limits.BSREntries) {
			case changed:
				c.originateSoon(now)
			case refused:
				r.refuse(faultLimit, g.Prefix, m.RP)
			}
		}
	}
}

// electedFor returns our machine for the narrowest zone that contains a range
// and has elected us, or nil.
func (r *Router) electedFor(groups netip.Prefix) *candidateBSR {
	for _, scope := range [...]uint8{scopeOf(groups), nonScoped} {
		if z := r.zones[scope]; z.elected() {
			return z.machine.(*candidateBSR)
		}
	}
	return nil
}

func (r *Router) expireCandidateRPs(now timer.Time) { r.announceLoss(now, r.crpSet.expire(now)) }

func (r *Router) dropRefusedCandidateRPs(now timer.Time) {
	r.announceLoss(now, r.crpSet.removeIf(func(m *mapping) bool {
		return !r.cfg.BSR.CandidateRPs.Allows(m.rp.Addr) && !r.host.Owns(m.rp.Addr)
	}))
}

func (r *Router) announceLoss(now timer.Time, lost []*mapping) {
	for _, m := range lost {
		// The C-RP-Set holds only what we are elected for: see leaveOffice.
		r.electedFor(m.groups).originateSoon(now)
	}
}
