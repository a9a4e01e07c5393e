package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

type registerState uint8

const (
	registerNoInfo registerState = iota
	registerJoin                 // the tunnel is up
	registerJoinPending
	registerPrune
)

// register is the DR's per-(S,G) machine (section 4.4.1, figure 1).
type register struct {
	stopTimer timer.Time // RST
	state     registerState
}

// update runs the transitions that follow from CouldRegister and the
// Register-Stop Timer, and reports whether a Null-Register is due.
func (m *register) update(now timer.Time, couldRegister bool, probeUntil timer.Time) (probe bool) {
	switch {
	case !couldRegister:
		*m = register{}
	case m.state == registerNoInfo, m.state == registerJoinPending && m.stopTimer.Due(now):
		*m = register{state: registerJoin}
	case m.state == registerPrune && m.stopTimer.Due(now):
		*m = register{state: registerJoinPending, stopTimer: probeUntil}
		return true
	}
	return false
}

func (m *register) receiveStop(suppressUntil timer.Time) {
	if m.state == registerJoin || m.state == registerJoinPending {
		*m = register{state: registerPrune, stopTimer: suppressUntil}
	}
}

func (m *register) rpChanged() {
	if m.state != registerNoInfo {
		*m = register{state: registerJoin}
	}
}

// registerState is NoInfo for a source that does not send.
func (s *source) registerState() registerState {
	if s.traffic == nil {
		return registerNoInfo
	}
	return s.traffic.register.state
}

func (s *source) updateRegister() {
	if s.traffic == nil {
		return
	}
	r := s.group.router
	g, before := s.group, s.registerState()
	// A DR that is the RP has nobody to tell, unless the RP has peers.
	could := s.couldRegister() && (!g.rp.own || len(r.cfg.RP.Anycast.Peers) > 0 && !s.denied)
	if s.traffic.register.update(r.now, could, r.now.Add(r.cfg.Timers.RegisterProbe)) {
		s.sendRegister(wire.Register{Null: true, Source: s.addr, Group: g.addr}, 0)
	}
	if before != registerJoin && s.registerState() == registerJoin {
		s.traffic.registering = r.now
		if before == registerNoInfo {
			s.countIfExternal()
		}
		r.rec.Event(registering, report.About{Flow: s.flow(), Peer: g.rp.addr})
	}
}

// encapsulate sends a data packet through the Register tunnel. The outer
// packet is fragmented as needed, where the RFC would refuse the inner one.
func (s *source) encapsulate(packet []byte) {
	inner := slices.Clone(packet)
	if s.lowerHopLimit(s.rpfInterface(), inner) {
		s.sendRegister(wire.Register{Source: s.addr, Group: s.group.addr, Packet: inner}, trafficClass(inner))
		s.announceIfLarge(inner)
	}
}

// announceIfLarge follows a Register that may not fit the path with a Null-Register. Where
// fragments or Packet Too Big are dropped, the RP still learns of the source and joins it.
func (s *source) announceIfLarge(inner []byte) {
	if mayNotFitRegister(inner) && s.announcementDue() {
		s.announce()
	}
}

func mayNotFitRegister(inner []byte) bool { return len(inner) > 1280-wire.IPv6HeaderLen-8 }

func (s *source) announcementDue() bool {
	return s.traffic.announced == 0 || s.group.router.now.Sub(s.traffic.announced) >= time.Second
}

// announce sends a Null-Register in the Join state.
func (s *source) announce() {
	s.traffic.announced = s.group.router.now
	if null := (wire.Register{Null: true, Source: s.addr, Group: s.group.addr}); s.group.rp.own {
		s.group.router.role.copyToPeers(null, mroute.Packet{})
	} else {
		s.sendRegister(null, 0)
	}
}

func trafficClass(packet []byte) uint8 { return packet[0]<<4 | packet[1]>>4 }

// mayRegister keeps a source from flooding an RP through us (RFC 4609 section 5.3).
func (s *source) mayRegister() bool {
	r, rp, l := s.group.router, s.group.rp, s.rpfInterface()
	allowed := rp.rp.registers.allow(r.now, r.cfg.Limits.RegisterRate, l.byHost(s.addr))
	if !allowed {
		r.rec.Count(registerLimit, l.about(s.flow(), rp.addr))
	}
	return allowed
}

func (s *source) sendRegister(msg wire.Register, class uint8) {
	r := s.group.router
	rp := s.group.rp
	about := report.About{Flow: s.flow(), Peer: rp.addr}
	if !msg.Null && !s.mayRegister() {
		return
	}
	if rp.own {
		r.role.copyToPeers(msg, mroute.Packet{TrafficClass: class})
		if msg.Null || s.peersAreServed() {
			s.stopRegistering()
		}
		return
	}
	from := s.registerAddress()
	if !from.IsValid() {
		r.rec.Count(noAddress, about)
		return
	}
	r.outbox.post(mroute.Packet{Src: from, Dst: rp.addr, TrafficClass: class}, &msg)
	if msg.Null {
		r.rec.Count(nullRegistersSent, about)
	} else {
		r.rec.Count(registersSent, about)
	}
}

func (r *Router) receiveRegisterStop(p mroute.Packet) error {
	var msg wire.RegisterStop
	if err := msg.Decode(p.Payload); err != nil {
		return err
	}
	flow := mroute.Flow{Source: msg.Source, Group: msg.Group}
	g := r.tib.findGroup(msg.Group)
	switch {
	case g == nil:
	case g.iAmRP() && r.role.isPeer(p.Src):
		r.role.peerStopped(flow, p.Src)
	case p.Src != g.rpAddress(): // section 6.2
		r.rec.Count(stopNotFromRP, report.About{IfIndex: p.IfIndex, Flow: flow, Peer: p.Src})
	case msg.Source == (netip.Addr{}):
		g.stopRegistering()
	default:
		if s := r.tib.findSource(flow); s != nil {
			s.stopRegistering()
		}
	}
	return nil
}

// stopRegistering is for a Register-Stop(*,G). Its sources may be many, and a repeat changes none.
func (g *group) stopRegistering() {
	changed := false
	for s := range g.allSources() {
		if s.registerState() == registerJoin || s.registerState() == registerJoinPending {
			s.suppressRegisters()
			changed = true
		}
	}
	if changed {
		g.touchSources()
	}
}

func (s *source) stopRegistering() {
	s.suppressRegisters()
	s.touch()
}

func (s *source) suppressRegisters() {
	if s.traffic == nil {
		return
	}
	r := s.group.router
	t := r.cfg.Timers
	if s.registerState() == registerJoin {
		r.rec.Event(registerStopped, report.About{Flow: s.flow(), Peer: s.group.rpAddress()})
	}
	s.traffic.register.receiveStop(r.now.Add(r.between(t.RegisterSuppression/2, t.RegisterSuppression*3/2) - t.RegisterProbe))
}
