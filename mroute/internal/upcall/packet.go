package upcall

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const minimumMTU, fragmentHeaderLength = 1280, 8

// FlowOf reads the addresses of an IPv6 header, which must be whole.
func FlowOf(header []byte) mroute.Flow {
	return mroute.Flow{
		Source: netip.AddrFrom16([16]byte(header[8:24])),
		Group:  netip.AddrFrom16([16]byte(header[24:40])),
	}
}

// Joined says how the kernel made one buffer of several packets, if it did.
type Joined struct {
	SegmentSize  int // of each datagram's payload in a GSO or GRO batch
	FragmentSize int // of the largest fragment that conntrack reassembled
}

// Packets copies data into the packets that a wire would carry: one by one,
// without the link's padding, and with the work done that the sender left to
// its network card. It gives none for data that it cannot make that of.
func Packets(data []byte, joined Joined) [][]byte {
	if len(data) < ipv6.HeaderLen || data[0]>>4 != 6 {
		return nil
	}
	length := ipv6.HeaderLen + int(binary.BigEndian.Uint16(data[4:]))
	if length > len(data) {
		return nil
	}
	packet := slices.Clone(data[:length])
	if joined.FragmentSize > 0 {
		return fragment(packet, max(joined.FragmentSize, minimumMTU))
	}
	udp, isUDP := findUDP(packet)
	if !isUDP {
		return [][]byte{packet}
	}
	inner, tunnels := udp.inVXLAN()
	switch tunnels = tunnels && inner.unfinished(); {
	case tunnels && joined.SegmentSize > 0: // the size is that of the inner segments
		return nil
	case tunnels:
		inner.finish()
	case joined.SegmentSize > 0 && len(udp.data) > udpHeaderLength:
		return segment(packet, udp, joined.SegmentSize)
	case udp.unfinished():
		udp.finish()
	}
	return [][]byte{packet}
}

func segment(batch []byte, udp transport, size int) (packets [][]byte) {
	start := len(batch) - len(udp.data)
	for part := range slices.Chunk(udp.data[udpHeaderLength:], size) {
		packet := withLength(slices.Concat(batch[:start+udpHeaderLength], part))
		udp.data = packet[start:]
		binary.BigEndian.PutUint16(udp.data[4:], uint16(len(udp.data)))
		udp.finish()
		packets = append(packets, packet)
	}
	return packets
}

func withLength(packet []byte) []byte {
	binary.BigEndian.PutUint16(packet[4:], uint16(len(packet)-ipv6.HeaderLen))
	return packet
}

// perFragment returns the length of the headers that each fragment repeats
// (RFC 8200 section 4.5), and where the last of them names the next.
func perFragment(packet []byte) (length, next int) {
	if packet[6] == unix.IPPROTO_HOPOPTS && len(packet) >= ipv6.HeaderLen+2 {
		return min(len(packet), ipv6.HeaderLen+8+8*int(packet[ipv6.HeaderLen+1])), ipv6.HeaderLen
	}
	return ipv6.HeaderLen, 6
}

// fragment undoes a reassembly. Like the kernel, it has to choose a new Identification.
func fragment(packet []byte, size int) (packets [][]byte) {
	start, next := perFragment(packet)
	room := (size - start - fragmentHeaderLength) &^ 7
	switch {
	case len(packet) <= size:
		return [][]byte{packet}
	case room <= 0:
		return nil
	}
	header := [fragmentHeaderLength]byte{packet[next]}
	binary.BigEndian.PutUint32(header[4:], rand.Uint32())
	packet[next] = unix.IPPROTO_FRAGMENT
	for offset, rest := 0, packet[start:]; offset < len(rest); offset += room {
		end, more := offset+room, 1
		if end >= len(rest) {
			end, more = len(rest), 0
		}
		binary.BigEndian.PutUint16(header[2:], uint16(offset|more))
		packets = append(packets, withLength(slices.Concat(packet[:start], header[:], rest[offset:end])))
	}
	return packets
}

// Same reports whether two copies are of one packet. A first fragment, which
// has the datagram's checksum, is the same under any Identification.
func Same(a, b []byte) bool {
	start, next := perFragment(a)
	id, data := start+4, start+fragmentHeaderLength
	if a[next] != unix.IPPROTO_FRAGMENT || len(a) != len(b) || len(a) < data || binary.BigEndian.Uint16(a[start+2:])>>3 != 0 {
		return bytes.Equal(a, b)
	}
	return bytes.Equal(a[:id], b[:id]) && bytes.Equal(a[data:], b[data:])
}
