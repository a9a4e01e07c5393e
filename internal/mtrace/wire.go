package mtrace

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"pimd/mroute"
)

// ErrMalformed is returned for a packet that must be discarded whole.
var ErrMalformed = errors.New("not an Mtrace2 message for IPv6")

const (
	tlvHeader      = 4 // with the first byte of the value, which every type has
	headerLength   = 56
	standardLength = 80
	leastAugment   = 8 // and the least Extension
)

var network = binary.BigEndian

// Decode reads a UDP payload, to which the message keeps no reference. A TLV that
// runs past the end is left out (section 3).
func Decode(payload []byte) (m Message, err error) {
	if len(payload) > MaxLength {
		return m, ErrMalformed
	}
	for b := slices.Clone(payload); len(b) >= tlvHeader; {
		length := int(network.Uint16(b[1:]))
		if length > len(b) {
			break
		}
		if length < tlvHeader || length%4 != 0 || !m.add(b[:length:length]) {
			return Message{}, ErrMalformed
		}
		b = b[length:]
	}
	if m.Type == 0 {
		return m, ErrMalformed
	}
	return m, nil
}

// add reports whether a TLV is of a known type, of its length, and in its place.
func (m *Message) add(b []byte) bool {
	switch kind := Type(b[0]); {
	case m.Type == 0:
		if kind < Query || kind > Reply || len(b) != headerLength {
			return false
		}
		m.Type, m.Hops, m.Group, m.Source = kind, b[3], address(b[4:]), address(b[20:])
		m.ID, m.Client = network.Uint16(b[52:]), netip.AddrPortFrom(address(b[36:]), network.Uint16(b[54:]))
	case kind == typeExtended && len(b) >= leastAugment:
		m.Extensions = append(m.Extensions, Extension{Transitive: b[3]&1 != 0, Type: network.Uint16(b[4:]), Value: b[6:]})
	case kind == typeStandard && len(b) == standardLength && m.Type != Query:
		m.Responses = append(m.Responses, Response{
			Arrival: Timestamp(network.Uint32(b[4:])),
			In:      mroute.IfIndex(network.Uint32(b[8:])), Out: mroute.IfIndex(network.Uint32(b[12:])),
			Local: address(b[16:]), Remote: address(b[32:]),
			InPackets: network.Uint64(b[48:]), OutPackets: network.Uint64(b[56:]), Packets: network.Uint64(b[64:]),
			Protocol: network.Uint16(b[72:]), MulticastProtocol: network.Uint16(b[74:]),
			ByPrefix: b[77]&1 != 0, PrefixLen: b[78], Code: Code(b[79]),
		})
	case kind == typeAugmented && len(b) >= leastAugment && len(m.Responses) > 0:
		last := &m.Responses[len(m.Responses)-1]
		last.Augments = append(last.Augments, Augment{Type: network.Uint16(b[4:]), Value: b[6:]})
	default:
		return false
	}
	return true
}

// Encode returns the UDP payload. The caller keeps it within MaxLength.
func (m *Message) Encode() []byte {
	b := appendTLV(nil, m.Type, headerLength, m.Hops)
	b = appendAddresses(b, m.Group, m.Source, m.Client.Addr())
	b = network.AppendUint16(network.AppendUint16(b, m.ID), m.Client.Port())
	for _, e := range m.Extensions {
		b = appendTyped(b, typeExtended, bit(e.Transitive), e.Type, e.Value)
	}
	for _, r := range m.Responses {
		b = appendTLV(b, typeStandard, standardLength, 0)
		for _, n := range []uint32{uint32(r.Arrival), uint32(r.In), uint32(r.Out)} {
			b = network.AppendUint32(b, n)
		}
		b = appendAddresses(b, r.Local, r.Remote)
		for _, n := range []uint64{r.InPackets, r.OutPackets, r.Packets} {
			b = network.AppendUint64(b, n)
		}
		b = network.AppendUint16(network.AppendUint16(b, r.Protocol), r.MulticastProtocol)
		b = append(b, 0, bit(r.ByPrefix), r.PrefixLen, byte(r.Code))
		for _, a := range r.Augments {
			b = appendTyped(b, typeAugmented, 0, a.Type, a.Value)
		}
	}
	return b
}

func appendTLV(b []byte, kind Type, length int, first byte) []byte {
	return append(network.AppendUint16(append(b, byte(kind)), uint16(length)), first)
}

// appendTyped pads the value with zeros, so that the length is a multiple of 4.
func appendTyped(b []byte, kind Type, flags byte, subtype uint16, value []byte) []byte {
	length := (tlvHeader + 2 + len(value) + 3) &^ 3
	end := len(b) + length
	b = append(network.AppendUint16(appendTLV(b, kind, length, flags), subtype), value...)
	return append(b, make([]byte, end-len(b))...)
}

func address(b []byte) netip.Addr {
	if addr := netip.AddrFrom16([16]byte(b)); !addr.IsUnspecified() {
		return addr
	}
	return netip.Addr{}
}

func appendAddresses(b []byte, addrs ...netip.Addr) []byte {
	for _, addr := range addrs {
		bytes := addr.As16()
		b = append(b, bytes[:]...)
	}
	return b
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
