package sim

import (
	"fmt"
	"testing"
	"time"
)

// Where data is far quicker than the daemons, a loop's first packet has run out before any of them
// acts, and the next is long in coming. Whichever acts first, the next must be delivered.
func TestALoopEndsInEveryOrderOfItsDaemons(t *testing.T) {
	const longLoop = "src: S rp\nup: rp u\nlan: u x w=9 H\nout: x v\nback: v w"
	for name, links := range map[string]string{"two": loop, "three": longLoop} {
		for seed := range uint64(150) {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				onBothPlanes(t, links, func(s *story) {
					d := &domain{network: newNetwork(seed)}
					s.swift = true
					s.useMetrics(pick(d, trueCosts, zebra))
					for _, r := range s.nodes {
						r.plane.upcalls.latency, r.busy = d.upTo(300*time.Microsecond), d.upTo(pick(d, 0, time.Millisecond))
					}
					for _, l := range s.links {
						l.latency = d.upTo(time.Millisecond)
					}
					if *verbose {
						s.record().everything = true
						defer func() { s.t.Log(s.log) }()
					}
					s.begin()
					s.join("H", s.G)
					st := s.host("S").send(s.G, pick(d, 100*time.Millisecond, time.Second))
					s.run(50 * time.Millisecond)
					s.nearly("H", s.during(4*time.Second, st), 0, 2*32) // two may go round until their hop limit ends
					s.delivered("H", s.during(3*time.Second, st))
				})
			})
		}
	}
}
