package main

import (
	"net/netip"
	"time"

	"pimd/mroute"
	"pimd/test/peer"
)

// This file has the cases that change unicast routes.

// move times a route change until the last tree has carried a packet from its
// new upstream neighbor, which sends on each tree from its Join until it does.
func move(t *trial) {
	s, list := t.stand(""), entries(t.size, channel)
	s.grow(list)
	s.rest()
	joined, read := newTally(s.alt, list), len(s.down.Heard().Data)
	forwards := map[mroute.Flow]bool{}
	var last time.Time
	s.cost(func() {
		start := time.Now()
		t.must(s.node.AddRoute(remote, s.alt.Port))
		t.await("all trees have moved", poll, func() bool {
			joined.update()
			for _, join := range joined.joined {
				if flow := flowOf(join.Entry); !forwards[flow] {
					t.must(s.alt.Send(peer.Data(flow, 0)))
				}
			}
			for _, d := range s.down.Heard().Data[read:] {
				if read++; !forwards[d.Flow] {
					forwards[d.Flow], last = true, d.Time
				}
			}
			return len(forwards) == t.size
		})
		t.record(milliseconds(last.Sub(start)), "moved-ms")
	})
}

// unicast adds routes that no tree uses, and then gives a tenth of them another next hop.
func unicast(t *trial) {
	s, list := t.stand(""), entries(1000, channel)
	s.grow(list)
	s.rest()
	cpu := s.cpu()
	route := func(i int, via *peer.Peer) {
		addr := netip.AddrFrom16([16]byte{0x3f, 0xff, 0, byte(i >> 16), byte(i >> 8), byte(i)})
		t.must(s.node.AddRoute(netip.PrefixFrom(addr, 48).String(), via.Port))
	}
	s.cost(func() {
		for i := range t.size {
			route(i, s.up)
		}
		for i := range t.size / 10 {
			route(i*10, s.alt)
		}
		s.rest()
	})
	t.record(1000*milliseconds(s.cpu()-cpu)/float64(t.size+t.size/10), "cpu-us/change")
	s.sample(list)
}
