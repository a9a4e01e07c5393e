package pim

import (
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
)

// This file is the RP's side of Registers (section 4.4.2), and its policy.

// refusalAsRP returns why the config does not make us a group's RP at an address, or nil.
func (r *Router) refusalAsRP(rp, group netip.Addr) *report.Counter {
	switch cfg := &r.cfg.RP; {
	case !cfg.Enabled || !slices.Contains(cfg.Addresses, rp):
		return RoleOff
	case !cfg.Groups.Allows(group):
		return groupRefused
	}
	return nil
}

// bars reports whether we are the RP and keep a source off the shared tree.
func (r *Router) bars(s *source) bool { return s.group.iAmRP() && !r.cfg.RP.Sources.Allows(s.addr) }

// rpAdmissionChanged reports whether Joins that old refused may be welcome now.
func rpAdmissionChanged(old, now *config.RP) bool {
	return now.Enabled && (!old.Enabled || !slices.Equal(old.Addresses, now.Addresses) ||
		!old.Groups.Equal(now.Groups) || !old.JoinFrom.Equal(now.JoinFrom))
}

// registerRefusal returns why a Register is answered with a Register-Stop and nothing else, or nil.
func (r *Router) registerRefusal(p mroute.Packet, flow mroute.Flow) *report.Counter {
	rp := r.rps.Lookup(flow.Group).RP
	fromPeer := r.isPeer(p.Src) && p.Dst == r.cfg.RP.Anycast.Local
	if !r.Owns(rp) || p.Dst != rp && !fromPeer {
		return notOurGroup
	}
	if refusal := r.refusalAsRP(rp, flow.Group); refusal != nil {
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
func (r *Router) receiveRegister(p mroute.Packet) error {
	var msg wire.Register
	if err := msg.Decode(p.Payload); err != nil {
		return err
	}
	flow := mroute.Flow{Source: msg.Source, Group: msg.Group}
	about := report.About{IfIndex: p.IfIndex, Flow: flow, Peer: p.Src}
	if !r.Owns(p.Dst) || !mroute.RoutableSource(p.Src) || !mroute.RoutableGroup(flow.Group) || !mroute.RoutableSource(flow.Source) {
		r.rec.Count(badRegister, about)
		return nil
	}
	if refusal := r.registerRefusal(p, flow); refusal != nil {
		r.rec.Count(refusal, about)
		r.sendRegisterStop(p, flow)
		return nil
	}
	r.settle()
	isNew := r.findSource(flow) == nil
	if isNew && !r.within(r.usage.newRegisters, registerRecvLimit, about) {
		return nil
	}
	s := r.ensureSource(nil, flow)
	if s == nil {
		r.sendRegisterStop(p, flow)
		return nil
	}
	if s.traffic == nil {
		r.rec.Event(registerSeen, about)
	}
	r.acceptRegister(s, p, msg)
	return nil
}

// acceptRegister follows the RFC with SwitchToSptDesired always true, except
// that it forwards first: the packet may be the one that completes a handover.
func (r *Router) acceptRegister(s *source, p mroute.Packet, msg wire.Register) {
	timers := r.cfg.Timers
	fromDR := !r.isPeer(p.Src)
	r.noteTraffic(s, nil, r.now)
	s.keepalive = max(s.keepalive, r.now.Add(timers.Keepalive))
	if fromDR {
		r.copyToPeers(msg, p)
	}
	if !msg.Null {
		s.traffic.registered = r.now
	}
	r.settle()
	if !msg.Null {
		markCongestion(msg.Packet, p.TrafficClass)
		r.forward(s, nil, msg.Packet)
	}
	unwanted := s.spt || s.directlyConnected() || !s.notNull(sg.inheritedOlist)
	if unwanted && (!fromDR || msg.Null || r.peersAreServed(s)) {
		r.sendRegisterStop(p, s.flow())
		// RP_Keepalive_Period, or more by erratum 5342.
		s.keepalive = max(s.keepalive, r.now.Add(3*timers.RegisterSuppression+timers.RegisterProbe))
		s.traffic.expires = max(s.traffic.expires, s.keepalive)
		r.touchSource(s)
	}
}

// markCongestion carries a mark from the outer header to an inner one that can take it.
func markCongestion(inner []byte, outerClass uint8) {
	const ecn = 0b11
	if outerClass&ecn == ecn && trafficClass(inner)&ecn != 0 {
		inner[1] |= ecn << 4
	}
}

func (r *Router) sendRegisterStop(register mroute.Packet, flow mroute.Flow) {
	msg := wire.RegisterStop{Group: flow.Group, Source: flow.Source}
	from, to := register.Dst, register.Src
	r.Send(mroute.Packet{Src: from, Dst: to}, &msg)
	r.rec.Count(registerStopsSent, report.About{Flow: flow, Peer: to})
}
