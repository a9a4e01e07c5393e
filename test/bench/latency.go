package main

import (
	"slices"
	"time"

	"pimd/test/peer"
)

// latency times one MLD report after another, from the kernel's time of its arrival to that of its Join upstream.
func latency(t *trial) {
	s := t.stand("")
	tap := s.peer(s.node.To(s.down.Node))
	var times []time.Duration
	for _, e := range entries(s.size, ofKnownRP) {
		joined, report := newTally(s.up, []peer.Entry{e}), s.reports(e)
		start := time.Now()
		s.must(s.down.Send(report...))
		time.Sleep(15 * time.Millisecond) // the router has the machine to itself
		s.await("the Join is upstream", poll, func() bool { return joined.update() == 1 })
		arrivals := tap.Heard().MLD
		first, _ := slices.BinarySearchFunc(arrivals, start.Round(0), time.Time.Compare)
		times = append(times, joined.joined[0].Time.Sub(arrivals[first]))
	}
	slices.Sort(times)
	s.record(milliseconds(times[s.size/2]), "median-ms")
	s.record(milliseconds(times[s.size*99/100]), "p99-ms")
}
