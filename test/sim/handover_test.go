package sim

import (
	"fmt"
	"testing"
	"time"
)

// A stream's first packets travel in Registers, then down the shared tree, then
// by the shortest path. Neither change may lose or repeat one.
func TestHandovers(t *testing.T) {
	const ends, ms = "src: S first\n dst: last H\n", time.Millisecond
	maps := []struct {
		name, links string
		skew        time.Duration // between an old path and its successor
	}{
		{"shortest path faster", "up: first rp 10ms\n down: rp last 10ms\n short: first last 1ms", 19 * ms},
		{"shared tree faster", "up: first rp 1ms\n down: rp last 1ms\n short: first last 30ms", 28 * ms},
		{"paths alike", "up: first rp 1ms\n down: rp last 1ms\n short: first last 2ms", 0},
		{"native faster than Registers", "tunnel: first rp=5 20ms\n up: first=5 rp 1ms\n down: rp last", 19 * ms},
		{"Registers faster than native", "tunnel: first rp=5 1ms\n up: first=5 rp 20ms\n down: rp last", 19 * ms},
		{"paths part upstream", "up: first rp 5ms\n down: rp fork 5ms\n short: first fork\n on: fork last", 9 * ms},
		{"listeners at the RP too", "up: first rp 5ms\n down: rp last 5ms\n short: first last\n near: rp N", 9 * ms},
	}
	for _, m := range maps {
		for _, rate := range []time.Duration{50, 1000, 10_000} {
			interval := time.Second / rate
			t.Run(fmt.Sprintf("%s/%d a second", m.name, rate), func(t *testing.T) {
				onBothPlanes(t, ends+m.links, func(s *story) {
					for _, got := range handOver(s, interval, false) {
						if got.lost > 0 || got.repeated > 0 {
							s.t.Errorf("a listener saw %+v", got)
						}
					}
				})
			})
			// Where all packets are the same, no router can tell which of them a
			// path is ahead by. The count may be off by those, and by no more.
			t.Run(fmt.Sprintf("%s/%d identical a second", m.name, rate), func(t *testing.T) {
				ahead := int((m.skew + ms + interval - 1) / interval)
				onBothPlanes(t, ends+m.links, func(s *story) {
					for _, got := range handOver(s, interval, true) {
						if off := max(got.lost-got.repeated, got.repeated-got.lost); off > ahead {
							s.t.Errorf("a listener saw %+v, where a path is ahead by %d", got, ahead)
						}
					}
				})
			})
		}
	}
}

// handOver starts a stream, and returns what each listener saw of it.
func handOver(s *story, interval time.Duration, identical bool) (seen []tally) {
	s.begin()
	listeners := s.hosts[1:]
	for _, h := range listeners {
		s.join(h.name, s.G)
	}
	st := s.host("S").send(s.G, interval)
	st.identical = identical
	s.run(400 * time.Millisecond)
	st.interval = 20 * time.Millisecond
	s.run(time.Second)
	s.steady()
	st.stopped = true
	s.run(time.Second)
	for _, h := range listeners {
		seen = append(seen, tallyOn(h.link, st.sent))
	}
	return seen
}

// A graceful restart loses nothing, in any role and on either tree.
func TestRestartInEveryRole(t *testing.T) {
	const links = `
		src: S first
		a: first before
		up: before rp
		down: rp after
		b: after last other
		short: first=3 last=3
		dst: last H
		more: other I`
	for _, tree := range []string{"shared", "shortest", "SSM"} {
		for _, role := range []string{"first", "before", "rp", "after", "last", "other"} {
			t.Run(tree+"/"+role, func(t *testing.T) {
				onBothPlanes(t, links, func(s *story) { restartUnderStream(s, tree, role) })
			})
		}
	}
}

func restartUnderStream(s *story, tree, role string) {
	group, f := s.G, exclude()
	switch tree {
	case "shared":
		s.configure("last other", neverSwitch)
	case "SSM":
		group, f = ssmGroup, include(s.host("S").addr)
	}
	s.begin()
	s.host("H").listen(group, f)
	s.host("I").listen(group, f)
	st := s.send("S", group)
	s.run(10 * time.Second)
	first := len(st.sent)
	s.node(role).detach()
	s.run(2 * time.Second)
	s.node(role).start()
	s.run(300 * time.Second)
	s.delivered("H I", st.sent[first:])
	s.steady()
}
