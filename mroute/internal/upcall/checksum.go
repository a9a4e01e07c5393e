package upcall

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/base/checksum"
)

const udpHeaderLength, tcpHeaderLength = 8, 20

// transport is a UDP datagram or a TCP segment, in place in its packet.
type transport struct {
	from, to netip.Addr
	protocol uint8
	data     []byte
}

// findUDP stops at a Fragment header: a sender finishes the sum before it fragments.
func findUDP(packet []byte) (transport, bool) {
	next, offset := packet[6], ipv6.HeaderLen
	for offset+udpHeaderLength <= len(packet) {
		switch next {
		case unix.IPPROTO_UDP:
			flow := FlowOf(packet)
			return transport{flow.Source, flow.Group, next, packet[offset:]}, true
		case unix.IPPROTO_HOPOPTS, unix.IPPROTO_DSTOPTS:
			next, offset = packet[offset], offset+8+8*int(packet[offset+1])
		default:
			return transport{}, false
		}
	}
	return transport{}, false
}

// inVXLAN finds what a VXLAN datagram carries. Linux leaves the inner sum to
// the card, and computes the outer one as if that had been done.
func (t transport) inVXLAN() (inner transport, found bool) {
	const ianaPort, linuxPort, headers = 4789, 8472, udpHeaderLength + 8 + 14
	if port := binary.BigEndian.Uint16(t.data[2:]); port != ianaPort && port != linuxPort || len(t.data) < headers+ipv4.HeaderLen {
		return inner, false
	}
	switch ip, etherType := t.data[headers:], binary.BigEndian.Uint16(t.data[headers-2:]); {
	case etherType == unix.ETH_P_IP && ip[0] == 0x45:
		inner = transport{netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:])), ip[9], ip[ipv4.HeaderLen:]}
	case etherType == unix.ETH_P_IPV6 && len(ip) >= ipv6.HeaderLen:
		flow := FlowOf(ip)
		inner = transport{flow.Source, flow.Group, ip[6], ip[ipv6.HeaderLen:]}
	}
	return inner, inner.protocol == unix.IPPROTO_UDP && len(inner.data) >= udpHeaderLength ||
		inner.protocol == unix.IPPROTO_TCP && len(inner.data) >= tcpHeaderLength
}

func (t transport) field() []byte {
	if t.protocol == unix.IPPROTO_TCP {
		return t.data[16:18]
	}
	return t.data[6:8]
}

// unfinished reports whether the checksum field holds the sum of the
// pseudo-header alone, which is how Linux leaves it for the card. Any other
// wrong sum is damage, and stays for the receiver to find.
func (t transport) unfinished() bool {
	sum := uint32(t.protocol) + uint32(len(t.data))
	for _, addr := range [][16]byte{t.from.As16(), t.to.As16()} { // the ffff before an IPv4 address adds nothing
		for word := range slices.Chunk(addr[:], 2) {
			sum += uint32(binary.BigEndian.Uint16(word))
		}
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return binary.BigEndian.Uint16(t.field()) == uint16(sum)
}

func (t transport) finish() {
	clear(t.field())
	sum := checksum.Pseudo(t.from, t.to, t.protocol, t.data)
	if sum == 0 {
		sum = 0xffff // RFC 8200 section 8.1
	}
	binary.BigEndian.PutUint16(t.field(), sum)
}

// BadSum reports whether a packet is a UDP datagram whose checksum does not
// hold. That of a GSO or GRO batch never does.
func BadSum(packet []byte) bool {
	if len(packet) < ipv6.HeaderLen {
		return false
	}
	udp, isUDP := findUDP(packet)
	return isUDP && checksum.Pseudo(udp.from, udp.to, udp.protocol, udp.data) != 0
}
