package bsr

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// bsm is a Bootstrap message, or a fragment of one.
type bsm struct {
	*wire.Bootstrap
	primer bool // No-Forward or unicast: meant for a router that has just started
}

// messageID is what the fragments of one message have in common.
type messageID struct {
	bsr netip.Addr
	tag uint16
}

func (m bsm) id() messageID  { return messageID{m.BSR, m.FragmentTag} }
func (m bsm) weight() weight { return weight{m.Priority, m.BSR} }

// empty is defined under Store RP-Set in section 3.1.5.
func (m bsm) empty() bool { return isEmpty(m.Ranges) }

func isEmpty(ranges []wire.BootstrapRange) bool {
	return len(ranges) == 0 || len(ranges) == 1 && ranges[0].AdminScope && ranges[0].RPCount == 0
}

// scope returns the message's zone (section 3.1), and whether that is one.
func (m bsm) scope() (uint8, bool) {
	if len(m.Ranges) == 0 || !m.Ranges[0].AdminScope {
		return nonScoped, true
	}
	const linkLocal = 2
	first := m.Ranges[0].Prefix
	return scopeOf(first), first.Addr().IsMulticast() && scopeOf(first) > linkLocal
}

func (r *Router) receiveBootstrap(now timer.Time, p mroute.Packet) {
	r.rec.Count(countBSMReceived, report.About{IfIndex: p.IfIndex, Peer: p.Src})
	if r.bootstrap.Decode(p.Payload) != nil {
		r.drop(faultMalformed, p)
		return
	}
	m := bsm{&r.bootstrap, r.bootstrap.NoForward || p.Dst != wire.AllPIMRouters}
	if reason := r.check(now, p, m); reason != nil {
		r.drop(reason, p)
		return
	}
	scope, _ := m.scope()
	z := r.zones[scope]
	if r.host.Owns(m.BSR) {
		// We were the BSR before a restart. The RP-Set is good until we have a new one.
		z.storeRPSet(now, m)
		z.noteAccepted(m)
		return
	}
	if z == nil {
		z = r.addZone(scope)
	}
	z.machine.receive(now, m)
}

// check makes the Bootstrap Message Processing Checks (section 3.1.3) and those
// of policy. It returns why the message is dropped, or nil.
func (r *Router) check(now timer.Time, p mroute.Packet, m bsm) *report.Counter {
	in, found := r.host.Interface(p.IfIndex)
	scope, scopeOK := m.scope()
	switch {
	case found && in.Config.BSRBorder:
		return faultBorder
	case !found || !r.host.IsNeighbor(p.IfIndex, p.Src):
		return faultNotNeighbor
	case p.Dst != wire.AllPIMRouters && p.Dst != in.Address && !r.host.Owns(p.Dst):
		return faultDestination
	case !scopeOK:
		return faultScope
	case in.bounds(scope):
		return faultBoundary
	case rpmap.CheckRP(m.BSR) != 0:
		return faultBSRAddress
	case m.primer && !r.wantsPrimer(now, r.zones[scope], m):
		return countLatePrimer
	case r.host.Owns(m.BSR):
		if z := r.zones[scope]; !m.primer || z == nil || z.bsr.known() {
			return countOwn
		}
		return nil
	case !r.cfg.BSR.Accept.Allows(m.BSR):
		return faultBSRRefused
	case m.primer:
		return nil
	}
	switch index, neighbor := r.host.RPF(m.BSR); {
	case !neighbor.IsValid():
		return faultNoRPF
	case index != p.IfIndex || neighbor != p.Src:
		return countNotRPF
	}
	return nil
}

// wantsPrimer reports whether this is a quick refresh on startup. The fragments
// of one message count as one BSM.
func (r *Router) wantsPrimer(now timer.Time, z *zone, m bsm) bool {
	return now.Sub(r.started) <= r.bsPeriod() && (z == nil || !z.accepted || z.primer == m.id())
}
