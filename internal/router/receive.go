package router

import (
	"errors"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim"
	"pimd/pim/wire"
)

var (
	received = map[wire.Type]*report.Counter{
		wire.TypeHello:        report.NewCounter("pim_hellos_received", "Hellos received"),
		wire.TypeJoinPrune:    report.NewCounter("pim_join_prunes_received", "Join/Prunes received"),
		wire.TypeAssert:       report.NewCounter("pim_asserts_received", "Asserts received"),
		wire.TypeRegister:     report.NewCounter("pim_registers_received", "Registers and Null-Registers received"),
		wire.TypeRegisterStop: report.NewCounter("pim_register_stops_received", "Register-Stops received"),
	}
	otherVRF  = report.NewCounter("pim_other_vrf", "unicast PIM messages passed over, since they came on a link of another VRF")
	notSpoken = report.NewCounter("pim_interface_off", "PIM messages passed over on an interface that does not speak PIM")

	badChecksum   = report.NewFault("pim_bad_checksum", "a PIM message has a wrong checksum")
	malformed     = report.NewFault("pim_malformed", "a PIM message is truncated, malformed or of another version")
	unknownType   = report.NewFault("pim_unknown_type", "a PIM message is of a type that PIM-SM does not use")
	badAddressing = report.NewFault("pim_bad_address", "a PIM message's source or destination is wrong for its type")
	notANeighbor  = report.NewFault("pim_not_neighbor", "a PIM message came from a router that has sent no Hello")
)

func about(p mroute.Packet) report.About { return report.About{IfIndex: p.IfIndex, Peer: p.Src} }

// ReceivePIM checks a PIM message (RFC 7761 sections 4.9 and 6.2) and hands it
// to its protocol. The router owns the payload from now on.
func (r *Router) ReceivePIM(p mroute.Packet) {
	kind, err := wire.Check(p.Src, p.Dst, p.Payload)
	if err != nil {
		r.countError(err, p)
		return
	}
	switch kind {
	case wire.TypeRegister, wire.TypeRegisterStop, wire.TypeCandidateRP:
		if p.Dst.IsMulticast() {
			r.rec.Count(badAddressing, about(p))
			return
		}
		if p.IfIndex != 0 && r.links[p.IfIndex] == nil { // the sockets of no VRF hear them all
			r.rec.Count(otherVRF, about(p))
			return
		}
		r.dispatch(kind, p)
	case wire.TypeHello, wire.TypeJoinPrune, wire.TypeAssert, wire.TypeBootstrap:
		r.receiveOnLink(kind, p)
	default: // RFC 9436 section 5
		r.rec.Count(unknownType, about(p))
	}
}

func (r *Router) receiveOnLink(kind wire.Type, p mroute.Packet) {
	switch {
	case !r.pim.Speaks(p.IfIndex):
		r.rec.Count(notSpoken, about(p))
	case p.Src == r.links[p.IfIndex].address: // our own, reflected
	case kind != wire.TypeBootstrap && (p.Dst != wire.AllPIMRouters || !p.Src.IsLinkLocalUnicast()):
		r.rec.Count(badAddressing, about(p))
	case kind == wire.TypeHello:
		r.receiveHello(p)
	case r.pim.Accepts(p.IfIndex, p.Src), kind == wire.TypeJoinPrune && r.pim.Parting(p.IfIndex, p.Src):
		r.dispatch(kind, p)
	default:
		r.keepEarly(kind, p)
	}
}

func (r *Router) receiveHello(p mroute.Packet) {
	before := len(r.rec.Events)
	r.dispatch(wire.TypeHello, p)
	for _, e := range r.rec.Events[before:] {
		if e.Kind == pim.NeighborUp || e.Kind == pim.NeighborRestarted {
			r.bsr.NeighborUp(r.now, p.IfIndex, p.Src)
			r.replayEarly(p)
		}
	}
}

func (r *Router) dispatch(kind wire.Type, p mroute.Packet) {
	if kind == wire.TypeBootstrap || kind == wire.TypeCandidateRP {
		r.bsr.Receive(r.now, kind, p)
	} else if err := r.pim.Receive(kind, p); err != nil {
		r.countError(err, p)
	} else {
		r.rec.Count(received[kind], about(p))
	}
}

func (r *Router) countError(err error, p mroute.Packet) {
	if errors.Is(err, wire.ErrChecksum) {
		r.rec.Count(badChecksum, about(p))
	} else {
		r.rec.Count(malformed, about(p))
	}
}
