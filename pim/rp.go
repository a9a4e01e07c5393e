package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
)

// This file is the RP's side of Registers (section 4.4.2), and its policy.

// rpRole is what the router does as an RP.
type rpRole struct{ router *Router }

// refusal returns why the config does not make us a group's RP at an address, or nil.
func (role *rpRole) refusal(rp, group netip.Addr) *report.Counter {
	switch cfg := &role.router.cfg.RP; {
	case !cfg.Enabled || !slices.Contains(cfg.Addresses, rp):
		return roleOff
	case !cfg.Groups.Allows(group):
		return groupRefused
	}
	return nil
}

// deniedByRP reports whether we are the RP and keep a source off the shared tree.
func (s *source) deniedByRP() bool {
	return s.group.iAmRP() && !s.group.router.cfg.RP.Sources.Allows(s.addr)
}

// registerRefusal returns why a Register is answered with a Register-Stop and nothing else, or nil.
func (role *rpRole) registerRefusal(p mroute.Packet, flow mroute.Flow) *report.Counter {
	r := role.router
	rp := r.rps.Lookup(flow.Group).RP
	fromPeer := role.isPeer(p.Src) && p.Dst == r.cfg.RP.Anycast.Local
	if !r.addresses.owns(rp) || p.Dst != rp && !fromPeer {
		return notOurGroup
	}
	if refusal := role.refusal(rp, flow.Group); refusal != nil {
		return refusal
	}
	switch l := r.links[p.IfIndex]; {
	case !r.cfg.RP.Sources.Allows(flow.Source):
		return sourceRefused
	case !fromPeer && !r.cfg.RP.RegisterFrom.Allows(p.Src):
		return routerRefused
	case l != nil && l.settings.Bounds(flow.Group):
		return registerBounded
	}
	return nil
}

// receiveRegister is packet_arrives_on_rp_tunnel.
func (role *rpRole) receiveRegister(p mroute.Packet) error {
	r := role.router
	var msg wire.Register
	if err := msg.Decode(p.Payload); err != nil {
		return err
	}
	flow := mroute.Flow{Source: msg.Source, Group: msg.Group}
	about := report.About{IfIndex: p.IfIndex, Flow: flow, Peer: p.Src}
	if !r.addresses.owns(p.Dst) || !mroute.RoutableSource(p.Src) || !mroute.RoutableGroup(flow.Group) || !mroute.RoutableSource(flow.Source) {
		r.rec.Count(badRegister, about)
		return nil
	}
	if refusal := role.registerRefusal(p, flow); refusal != nil {
		r.rec.Count(refusal, about)
		r.notePrematureRegister(p, flow)
		role.sendRegisterStop(p, flow)
		return nil
	}
	r.work.settle()
	isNew := r.tib.findSource(flow) == nil
	if isNew && !r.usage.newRegisters.allow(r.now, r.cfg.Limits.RegisterReceiveRate, byRegister(p, flow)) {
		r.rec.Count(registerRecvLimit, about)
		return nil
	}
	s := r.tib.ensureSource(byRegister(p, flow), flow)
	if s == nil {
		role.sendRegisterStop(p, flow)
		return nil
	}
	if s.traffic == nil {
		r.rec.Event(registerSeen, about)
	}
	s.acceptRegister(p, msg)
	return nil
}

// acceptRegister follows the RFC with SwitchToSptDesired always true, except
// that it forwards first: the packet may be the one that completes a switchover.
func (s *source) acceptRegister(p mroute.Packet, msg wire.Register) {
	r := s.group.router
	fromDR := !r.role.isPeer(p.Src)
	if r.cfg.StrictFirewall {
		msg.Null, msg.Packet = true, nil
	}
	isNews := s.traffic == nil
	s.noteTraffic(nil, r.now)
	s.noteOrigin(nil)
	s.keepalive = max(s.keepalive, r.now.Add(r.cfg.Timers.Keepalive))
	if fromDR {
		r.role.copyToPeers(msg, p)
	}
	if !msg.Null {
		s.traffic.registered = r.now
	} else if isNews {
		s.traffic.announced = r.now
	}
	r.work.settle()
	if !msg.Null {
		markCongestion(msg.Packet, p.TrafficClass)
		s.forward(nil, msg.Packet)
	}
	// A probe is answered at once. A Null-Register that follows data is not, or the peers would lose the rest.
	unwanted := s.spt || !s.notNull(sg.inheritedOlist)
	if unwanted && (!fromDR || s.traffic.registered == 0 || s.peersAreServed()) {
		r.role.sendRegisterStop(p, s.flow())
		// The longer of the two periods, by erratum 5342.
		s.keepalive = max(s.keepalive, r.now.Add(r.rpKeepalivePeriod()))
		s.traffic.expires = max(s.traffic.expires, s.keepalive)
		s.touch()
	}
}

// rpKeepalivePeriod is RP_Keepalive_Period.
func (r *Router) rpKeepalivePeriod() time.Duration {
	return 3*r.cfg.Timers.RegisterSuppression + r.cfg.Timers.RegisterProbe
}

// markCongestion carries a mark from the outer header to an inner one that can take it.
func markCongestion(inner []byte, outerClass uint8) {
	const ecn = 0b11
	if outerClass&ecn == ecn && trafficClass(inner)&ecn != 0 {
		inner[1] |= ecn << 4
	}
}

func (role *rpRole) sendRegisterStop(register mroute.Packet, flow mroute.Flow) {
	r := role.router
	msg := wire.RegisterStop{Group: flow.Group, Source: flow.Source}
	from, to := register.Dst, register.Src
	r.outbox.post(mroute.Packet{Src: from, Dst: to}, &msg)
	r.rec.Count(registerStopsSent, report.About{Flow: flow, Peer: to})
}
