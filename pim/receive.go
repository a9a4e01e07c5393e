package pim

import (
	"errors"

	"pimd/internal/base/report"
	"pimd/mroute"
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
	otherVRF    = report.NewCounter("pim_other_vrf", "unicast PIM messages passed over, since they came on a link of another VRF")
	pimDisabled = report.NewCounter("pim_interface_off", "PIM messages passed over on an interface that does not speak PIM")

	badChecksum   = report.NewFault("pim_bad_checksum", "a PIM message has a wrong checksum")
	malformed     = report.NewFault("pim_malformed", "a PIM message is truncated, malformed or of another version")
	unknownType   = report.NewFault("pim_unknown_type", "a PIM message is of a type that PIM-SM does not use")
	badAddressing = report.NewFault("pim_bad_address", "a PIM message's source or destination is wrong for its type")
	notANeighbor  = report.NewFault("pim_not_neighbor", "a PIM message came from a router that has sent no Hello")
)

func about(p mroute.Packet) report.About { return report.About{IfIndex: p.IfIndex, Peer: p.Src} }

// Receive checks a PIM message (sections 4.9 and 6.2) and acts on it. One that
// is dropped is counted. The router owns the payload from now on.
func (r *Router) Receive(p mroute.Packet) {
	kind, err := wire.Check(p.Src, p.Dst, p.Payload)
	if err != nil {
		r.countError(err, p)
		return
	}
	switch kind {
	case wire.TypeRegister, wire.TypeRegisterStop, wire.TypeCandidateRP:
		switch _, known := r.devices[p.IfIndex]; {
		case p.Dst.IsMulticast():
			r.rec.Count(badAddressing, about(p))
		case p.IfIndex != 0 && !known: // the sockets of no VRF hear them all
			r.rec.Count(otherVRF, about(p))
		default:
			r.dispatch(kind, p)
		}
	case wire.TypeHello, wire.TypeJoinPrune, wire.TypeAssert, wire.TypeBootstrap:
		switch l := r.links[p.IfIndex]; {
		case l == nil || !l.pimEnabled():
			r.rec.Count(pimDisabled, about(p))
		case p.Src == l.Address: // our own, reflected
		case kind != wire.TypeBootstrap && (p.Dst != wire.AllPIMRouters || !p.Src.IsLinkLocalUnicast()):
			r.rec.Count(badAddressing, about(p))
		case kind == wire.TypeHello || l.accepts(p.Src, kind):
			r.dispatch(kind, p)
		default:
			r.preHello.keep(kind, p)
		}
	default: // RFC 9436 section 5
		r.rec.Count(unknownType, about(p))
	}
}

func (r *Router) dispatch(kind wire.Type, p mroute.Packet) {
	var err error
	switch l := r.links[p.IfIndex]; kind {
	case wire.TypeHello:
		err = l.receiveHello(p)
	case wire.TypeJoinPrune:
		err = l.receiveJoinPrune(p)
	case wire.TypeAssert:
		err = l.receiveAssert(p)
	case wire.TypeRegister:
		err = r.role.receiveRegister(p)
	case wire.TypeRegisterStop:
		err = r.receiveRegisterStop(p)
	default:
		r.bsr.Receive(r.now, kind, p)
		return
	}
	if err != nil {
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
