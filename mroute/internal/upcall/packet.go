package upcall

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/base/checksum"
	"pimd/mroute"
)

const udpHeaderLength = 8

// FlowOf reads the addresses of an IPv6 header, which must be whole.
func FlowOf(header []byte) mroute.Flow {
	return mroute.Flow{
		Source: netip.AddrFrom16([16]byte(header[8:24])),
		Group:  netip.AddrFrom16([16]byte(header[24:40])),
	}
}

// Packets copies data into the packets that a wire would carry: without the
// link's padding, and with the work done that the sender left to its network
// card. A segmentSize other than zero is that of a UDP_SEGMENT send. Data that
// is no whole IPv6 packet gives none.
func Packets(data []byte, segmentSize int) [][]byte {
	if len(data) < ipv6.HeaderLen || data[0]>>4 != 6 {
		return nil
	}
	length := ipv6.HeaderLen + int(binary.BigEndian.Uint16(data[4:]))
	if length > len(data) {
		return nil
	}
	data = data[:length]
	udp, isUDP := findUDP(data)
	if isUDP && segmentSize > 0 && length > udp+udpHeaderLength {
		return segment(data, udp, segmentSize)
	}
	packet := slices.Clone(data)
	if isUDP && unfinished(packet, udp) {
		finish(packet, udp)
	}
	return [][]byte{packet}
}

// Offloaded reports whether the sender of a packet left its checksum to the card.
func Offloaded(packet []byte) bool {
	if len(packet) < ipv6.HeaderLen {
		return false
	}
	udp, isUDP := findUDP(packet)
	return isUDP && unfinished(packet, udp)
}

// findUDP stops at a Fragment header: a sender finishes the sum before it fragments.
func findUDP(packet []byte) (offset int, found bool) {
	next, offset := packet[6], ipv6.HeaderLen
	for offset+udpHeaderLength <= len(packet) {
		switch next {
		case unix.IPPROTO_UDP:
			return offset, true
		case unix.IPPROTO_HOPOPTS, unix.IPPROTO_DSTOPTS:
			next, offset = packet[offset], offset+8+8*int(packet[offset+1])
		default:
			return 0, false
		}
	}
	return 0, false
}

// unfinished reports whether the checksum field holds the sum of the
// pseudo-header alone, which is how Linux leaves it for the card. Any other
// wrong sum is damage, and stays for the receiver to find.
func unfinished(packet []byte, udp int) bool {
	sum := uint32(unix.IPPROTO_UDP + len(packet) - udp)
	for word := range slices.Chunk(packet[8:ipv6.HeaderLen], 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return binary.BigEndian.Uint16(packet[udp+6:]) == uint16(sum)
}

func finish(packet []byte, udp int) {
	flow, field := FlowOf(packet), packet[udp+6:udp+8]
	clear(field)
	sum := checksum.Pseudo(flow.Source, flow.Group, unix.IPPROTO_UDP, packet[udp:])
	if sum == 0 {
		sum = 0xffff // RFC 8200 section 8.1
	}
	binary.BigEndian.PutUint16(field, sum)
}

func segment(data []byte, udp, size int) (packets [][]byte) {
	headers, payload := data[:udp+udpHeaderLength], data[udp+udpHeaderLength:]
	for part := range slices.Chunk(payload, size) {
		packet := slices.Concat(headers, part)
		binary.BigEndian.PutUint16(packet[4:], uint16(len(packet)-ipv6.HeaderLen))
		binary.BigEndian.PutUint16(packet[udp+4:], uint16(len(packet)-udp))
		finish(packet, udp)
		packets = append(packets, packet)
	}
	return packets
}
