package main

import (
	"net/netip"
	"time"

	"pimd/test/peer"
)

// This file has the cases that change unicast routes.

// move times a route change until the last tree's Join, which follows its entry, is at the new upstream neighbor.
func move(t *trial) { moving(t, ofOneSource) }

func moveSources(t *trial) { moving(t, sourceOf(peer.Nth(firstSSM, 1))) }

func moving(t *trial, nth func(int) peer.Entry) {
	s, list := t.stand(""), entries(t.size, nth)
	s.grow(list)
	s.rest()
	joined, start := newTally(s.alt, list), time.Now()
	t.must(s.node.AddRoute(remote, s.alt.Port))
	s.rest() // the Joins wait in the peer's socket, with the kernel's times
	t.await("all trees have moved", poll, func() bool { return joined.update() == t.size })
	t.record(milliseconds(joined.joined[t.size-1].Time.Sub(start)), "moved-ms")
	s.up, s.alt = s.alt, s.up
	s.sample(list)
	t.record(milliseconds(t.rewriteAlone(list)), "floor-ms")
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
