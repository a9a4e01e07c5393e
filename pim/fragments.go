package pim

import (
	"encoding/binary"
	"slices"

	"pimd/mroute"
	"pimd/pim/wire"
)

// A router with connection tracking reassembles a datagram, and fragments it
// again under a new Identification. So two trees may bring different fragments
// of one datagram, which do not mix. In a switchover the first fragment, which
// has the datagram's checksum, is judged, and the others go where it went.

const (
	protocolHopByHop, protocolFragment = 0, 44
	fragmentHeaderLen                  = 8
)

// fragmentHeader returns that of a packet, in place, or nil.
func fragmentHeader(packet []byte) []byte {
	next, rest := packet[6], packet[wire.IPv6HeaderLen:]
	if next == protocolHopByHop && len(rest) >= 2 {
		next, rest = rest[0], rest[min(len(rest), 8+8*int(rest[1])):]
	}
	if next != protocolFragment || len(rest) < fragmentHeaderLen {
		return nil
	}
	return rest
}

func isFirstFragment(header []byte) bool {
	return header != nil && binary.BigEndian.Uint16(header[2:])>>3 == 0
}

// invariant returns the part of a packet that no router changes.
func invariant(packet []byte) []byte {
	if header := fragmentHeader(packet); isFirstFragment(header) {
		return header[fragmentHeaderLen:]
	}
	return packet[wire.IPv6HeaderLen:]
}

// fragmented is a datagram as one tree brings it.
type fragmented struct {
	mroute.Flow
	in mroute.IfIndex
	id uint32
}

// firstFragment is where that of a datagram went.
type firstFragment struct {
	fragmented
	out []mroute.IfIndex
}

// firstFragments are those of the last switchovers, oldest first. The rest of a datagram is never far behind.
type firstFragments []firstFragment

const maxFirstFragments = 256

func (s *source) datagramOf(iif *link, header []byte) fragmented {
	return fragmented{s.flow(), iif.index(), binary.BigEndian.Uint32(header[4:])}
}

// noteFirstFragment follows the judgement of a packet, which led to the given datagrams.
func (s *source) noteFirstFragment(iif *link, packet []byte, sent []Datagram) {
	header, known := fragmentHeader(packet), &s.group.router.firstFragments
	if !isFirstFragment(header) {
		return
	}
	first := firstFragment{fragmented: s.datagramOf(iif, header)}
	for _, d := range sent {
		first.out = append(first.out, d.Out...)
	}
	*known = append((*known)[max(0, len(*known)+1-maxFirstFragments):], first)
}

// followFirstFragment relays a later fragment as the first was, if that is known.
func (s *source) followFirstFragment(iif *link, packet []byte) (known bool) {
	header := fragmentHeader(packet)
	if header == nil || isFirstFragment(header) {
		return false
	}
	for _, first := range slices.Backward(s.group.router.firstFragments) {
		if first.fragmented == s.datagramOf(iif, header) {
			s.relay(iif, func(i sg) bool { return slices.Contains(first.out, i.I.Index) }, packet)
			return true
		}
	}
	return false
}
