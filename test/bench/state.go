package main

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/test/peer"
)

// This file has the cases that build state and keep it.

func oneSource(t *trial) { growing(t, ofOneSource) }

func hundredSources(t *trial) { growing(t, channel) }

func sources(t *trial) { growing(t, sourceOf(peer.Nth(firstSSM, 1))) }

func sourceOf(group netip.Addr) func(int) peer.Entry {
	return func(i int) peer.Entry { return peer.SG(peer.Nth(firstSource, i), group) }
}

func growing(t *trial, nth func(int) peer.Entry) {
	s, list := t.stand(""), entries(t.size, nth)
	s.cost(func() { t.record(float64(s.grow(list)), "done") })
}

func rps(t *trial) {
	s, list := t.stand(""), entries(t.size, ofNewRP)
	s.cost(func() { t.record(float64(len(s.load(list, s.down, s.reports))), "done") })
}

// rp returns a stand whose router is the RP of ownGroup, which down has joined.
func (t *trial) rp() *stand {
	s := t.stand(rpRole)
	t.must(s.down.Send(s.joins(peer.Star(ownRP, ownGroup))...))
	s.rest()
	return s
}

func registers(t *trial) {
	s, list := t.rp(), entries(t.size, sourceOf(ownGroup))
	s.cost(func() {
		s.sample(s.load(list, s.up, func(some ...peer.Entry) (packets [][]byte) {
			for _, e := range some {
				packets = append(packets, s.up.Register(ownRP, peer.Data(flowOf(e), 0)))
			}
			return packets
		}))
	})
}

// interfaces counts from the daemon's start until each has a neighbor and carries a flow.
func interfaces(t *trial) {
	s, list := t.draw(), entries(t.size, channel)
	var ports []*lab.Port
	for range list {
		ports = append(ports, t.Link(s.down.Node, s.node).Ports[0])
	}
	t.must(t.Route())
	s.daemon = t.start(s.node, "")
	s.awaitStatus("all interfaces are up", func(status api.Status) bool { return status.Interfaces >= t.size })
	t.must(s.up.Send(s.up.Hello(peer.Holdtime)))
	var neighbors []*peer.Peer
	for _, port := range ports {
		p := t.peer(port)
		neighbors = append(neighbors, p)
		t.must(p.Send(p.Hello(peer.Holdtime)))
	}
	s.awaitStatus("all neighbors are known", func(status api.Status) bool { return status.Neighbors > t.size })
	for i, p := range neighbors {
		t.must(p.Send(p.Joins(s.node.Ports[0].LinkLocal, list[i])...))
	}
	joined := newTally(s.up, list)
	t.await("the Joins are upstream", poll, func() bool { return joined.update() == t.size })
	for i, p := range neighbors {
		t.await("each interface forwards", poll, func() bool {
			t.must(s.up.Send(peer.Data(flowOf(list[i]), 0)))
			return len(p.Heard().Data) > 0
		})
	}
	t.record(milliseconds(s.cpu()), "cpu-ms")
	t.record(s.resident(), "MiB")
}

// hold keeps routes that downstream refreshes. It lasts two Join periods,
// so that pimd's rarer comparison with the kernel's table is paid for too.
func hold(t *trial) {
	const joinPeriod = time.Minute
	s, list := t.stand(frequentHellos), entries(t.size, channel)
	s.grow(list)
	s.rest()
	refreshes := s.joins(list...)
	before, cpu, start := s.up.Heard(), s.cpu(), time.Now()
	// Twenty bursts a second, like a neighbor whose timers have spread.
	for i := range 2 * len(refreshes) {
		due := joinPeriod / time.Duration(len(refreshes)) * time.Duration(i+1)
		time.Sleep(time.Until(start.Add(due.Round(50 * time.Millisecond))))
		t.must(s.down.Send(refreshes[i%len(refreshes)]))
	}
	t.record(100*float64(s.cpu()-cpu)/float64(time.Since(start)), "core-%")
	t.record(s.resident(), "MiB")

	heard := s.up.Heard()
	perSecond, busiest := map[int64]int{}, 0
	for _, join := range heard.Joins[len(before.Joins):] {
		perSecond[join.Time.Unix()]++
		busiest = max(busiest, perSecond[join.Time.Unix()])
	}
	t.record(100*float64(busiest)/float64(t.size), "busiest-%")
	s.recordLateness(len(before.Hellos))
	s.sample(list)
}

const frequentHellos = "hello_interval = \"1s\"\n"

// recordLateness takes the latest of the frequentHellos, from a given one on.
func (s *stand) recordLateness(first int) {
	s.record(milliseconds(max(0, longestGap(append(slices.Clip(s.up.Heard().Hellos[first:]), time.Now()))-time.Second)), "late-ms")
}

func longestGap(times []time.Time) (gap time.Duration) {
	for i := 1; i < len(times); i++ {
		gap = max(gap, times[i].Sub(times[i-1]))
	}
	return gap
}
