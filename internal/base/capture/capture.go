// Package capture is what a short look at the wire saw of one group.
package capture

import (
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
