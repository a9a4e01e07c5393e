package rig

import (
	"net/netip"

	"pimd/internal/tool/lab"
	"pimd/pim/wire"
	"pimd/test/capture"
)

// Tap is a capture on one interface.
type Tap struct{ *capture.Capture }

// Tap starts a capture.
func (r *Rig) Tap(port *lab.Port) Tap {
	r.T.Helper()
	return Tap{capture.Start(r.T, port.Node, port.Name)}
}

// IPv6 header offsets and protocol numbers.
const (
	nextHeader, destination, payload = 6, 24, 40
	protocolUDP, protocolPIM         = 17, 103
)

// Data counts the native datagrams to a group.
func (t Tap) Data(group netip.Addr) (n int) {
	for _, p := range t.Packets() {
		if p.Data[nextHeader] == protocolUDP && netip.AddrFrom16([16]byte(p.Data[destination:payload])) == group {
			n++
		}
	}
	return n
}

// Messages decodes the unfragmented PIM messages of one type, as in Messages[wire.Hello](tap, wire.TypeHello).
func Messages[M any, P interface {
	*M
	Decode([]byte) error
}](t Tap, kind wire.Type) (messages []M) {
	for _, p := range t.Packets() {
		var m M
		msg := p.Data[payload:]
		if p.Data[nextHeader] == protocolPIM && len(msg) > 0 && wire.Type(msg[0]&0x0f) == kind && P(&m).Decode(msg) == nil {
			messages = append(messages, m)
		}
	}
	return messages
}

// Joins returns the joined entries for a group.
func (t Tap) Joins(group netip.Addr) (joins []wire.Source) {
	for _, m := range Messages[wire.JoinPrune](t, wire.TypeJoinPrune) {
		for _, set := range m.Groups {
			if set.Group.Addr() == group {
				joins = append(joins, set.Joins...)
			}
		}
	}
	return joins
}
