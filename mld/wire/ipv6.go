package wire

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"

	"pimd/mroute"
)

// ErrBadIPv6 is Unwrap's error for a packet that is cut short or is not IPv6.
var ErrBadIPv6 = errors.New("malformed IPv6 packet")

const (
	ipv6Len        = 40
	routerAlertLen = 8 // Hop-by-Hop Options with nothing else

	hopByHop           = 0
	destinationOptions = 60

	optionPad1        = 0
	optionPadN        = 1
	optionRouterAlert = 5
)

// Unwrap takes the MLD message out of a whole IPv6 packet, which may be followed
// by the link layer's padding. Payload is a part of packet. The error is
// ErrNotMLD for a sound packet that carries something else.
func Unwrap(packet []byte) (mroute.Packet, error) {
	if len(packet) < ipv6Len || packet[0]>>4 != 6 {
		return mroute.Packet{}, ErrBadIPv6
	}
	end := ipv6Len + int(binary.BigEndian.Uint16(packet[4:]))
	if len(packet) < end {
		return mroute.Packet{}, ErrBadIPv6
	}
	p := mroute.Packet{
		Src: addrAt(packet[8:]), Dst: addrAt(packet[24:]),
		HopLimit: packet[7], TrafficClass: packet[0]<<4 | packet[1]>>4,
	}
	next, rest := packet[6], packet[ipv6Len:end]
	// Hop-by-Hop Options can only come first (RFC 8200 section 4.1).
	for first := true; next == destinationOptions || next == hopByHop && first; first = false {
		if len(rest) < 2 || len(rest) < 8+8*int(rest[1]) {
			return mroute.Packet{}, ErrBadIPv6
		}
		length := 8 + 8*int(rest[1])
		alert, ok := scanOptions(rest[2:length])
		if !ok {
			return mroute.Packet{}, ErrBadIPv6
		}
		p.RouterAlert = p.RouterAlert || alert && next == hopByHop
		next, rest = rest[0], rest[length:]
	}
	if next != Protocol || !IsMLD(rest) {
		return mroute.Packet{}, ErrNotMLD
	}
	p.Payload = rest
	return p, nil
}

// scanOptions looks for a Router Alert with MLD's value, zero (RFC 2711).
func scanOptions(options []byte) (alert, ok bool) {
	for len(options) > 0 {
		if options[0] == optionPad1 {
			options = options[1:]
			continue
		}
		if len(options) < 2 || len(options) < 2+int(options[1]) {
			return false, false
		}
		value := options[2 : 2+int(options[1])]
		alert = alert || options[0] == optionRouterAlert && string(value) == "\x00\x00"
		options = options[2+len(value):]
	}
	return alert, true
}

// Wrap is the inverse of Unwrap: it appends p to b as a whole IPv6 packet.
func Wrap(b []byte, p mroute.Packet) ([]byte, error) {
	next, options := byte(Protocol), []byte(nil)
	if p.RouterAlert {
		next, options = hopByHop, []byte{Protocol, 0, optionRouterAlert, 2, 0, 0, optionPadN, 0}
	}
	length := len(options) + len(p.Payload)
	w := writer{b: b, start: len(b)}
	w.require(length <= math.MaxUint16, ErrTooLong)
	w.bytes(6<<4|p.TrafficClass>>4, p.TrafficClass<<4, 0, 0)
	w.uint16(uint16(length))
	w.bytes(next, p.HopLimit)
	w.addrs(p.Src, p.Dst)
	w.bytes(options...)
	w.bytes(p.Payload...)
	return w.result()
}

// Packet returns m with the header fields that every MLD message must have
// (RFC 9777 section 5).
func Packet(ifindex mroute.IfIndex, m Message, src, dst netip.Addr) (mroute.Packet, error) {
	payload, err := m.Append(nil, src, dst)
	return mroute.Packet{IfIndex: ifindex, Src: src, Dst: dst, HopLimit: 1, RouterAlert: true, Payload: payload}, err
}
