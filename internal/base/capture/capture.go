// Package capture is what a short look at the wire saw of one group.
package capture

import (
	"net"
	"net/netip"
	"time"

	"pimd/mroute"
)

// Sample holds some of the packets that came and went while it was taken.
type Sample struct {
	Age     time.Duration // since it began
	Packets []Packet
}

// Packet is a data packet as tcpdump would see it: one that arrives has
// passed no filter yet, and one that leaves has passed them all.
type Packet struct {
	IfIndex  mroute.IfIndex
	Leaving  bool
	Source   netip.Addr
	Size     int
	HopLimit uint8
	Sender   [6]byte // the MAC address, if the link has them
	Digest   uint32  // of the payload's start
}

// Tally sums up packets.
type Tally struct {
	Count    int
	Size     int   // of the largest
	HopLimit uint8 // the highest
}

// Arriving sums up what came from a source on an interface. The sample may be nil.
func (s *Sample) Arriving(source netip.Addr, on mroute.IfIndex) Tally {
	return s.tally(source, on, false)
}

// Leaving is Arriving for the other direction.
func (s *Sample) Leaving(source netip.Addr, on mroute.IfIndex) Tally {
	return s.tally(source, on, true)
}

// Passing counts a source's packets on their way from one interface to another, from when the first left.
func (s *Sample) Passing(source netip.Addr, in, out mroute.IfIndex) (came, left int) {
	if s == nil {
		return 0, 0
	}
	var last Packet
	for _, p := range s.Packets {
		switch {
		case p.Source != source:
		case p.Leaving && p.IfIndex == out:
			came, left, last = max(came, 1), left+1, p
		case !p.Leaving && p.IfIndex == in && left > 0 && p != last: // bpf has a packet from GRE arrive twice
			came, last = came+1, p
		}
	}
	return came, left
}

// Rival counts a source's packets that we send on an interface, and those that another sender puts there meanwhile.
func (s *Sample) Rival(source netip.Addr, on mroute.IfIndex) (rival net.HardwareAddr, ours, theirs int) {
	if s == nil {
		return nil, 0, 0
	}
	var self [6]byte
	for _, p := range s.Packets {
		switch {
		case p.Source != source || p.IfIndex != on:
		case p.Leaving:
			self, ours = p.Sender, ours+1
		case ours > 0 && p.Sender != self: // the copy for a listener on this router has our address
			rival, theirs = p.Sender[:], theirs+1
		}
	}
	return rival, ours, theirs
}

func (s *Sample) tally(source netip.Addr, on mroute.IfIndex, leaving bool) (t Tally) {
	if s == nil {
		return t
	}
	for _, p := range s.Packets {
		if p.Source == source && p.IfIndex == on && p.Leaving == leaving {
			t = Tally{t.Count + 1, max(t.Size, p.Size), max(t.HopLimit, p.HopLimit)}
		}
	}
	return t
}
