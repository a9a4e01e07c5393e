package mroute_test

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

// benchmark runs on each plane with 1, 8 and 30 outputs.
func benchmark(b *testing.B, run func(*testing.B, *rig, ifs)) {
	for _, outputs := range []int{1, 8, 30} {
		for _, k := range kinds {
			b.Run(fmt.Sprintf("outputs=%d/%s", outputs, k.name), func(b *testing.B) {
				r := newRig(b, k, outputs+1)
				var out ifs
				for _, link := range r.links[1:] {
					out = append(out, link.Index)
				}
				run(b, r, out)
			})
		}
	}
}

// BenchmarkForward includes the sender's work, which is the same for both planes.
func BenchmarkForward(b *testing.B) {
	benchmark(b, func(b *testing.B, r *rig, out ifs) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: out})
		// The receivers drop each packet as early as they can.
		check(b, unix.Bind(r.capture, &unix.SockaddrLinklayer{Protocol: 1}))
		r.inWorld(func() {
			for _, index := range out {
				setOption(b, farName(index), "disable_ipv6", "1")
			}
		})
		data := payload(0, 1200)
		for b.Loop() {
			if err := sendFrom(r.sender, r.far[a], flow, dataPort, data); err != nil {
				b.Fatal(err)
			}
		}
		if check(b, r.fence()); must.Value(r.Stats(flow)).Packets != uint64(b.N) {
			b.Errorf("%+v of %d", must.Value(r.Stats(flow)), b.N)
		}
	})
}

func BenchmarkSet(b *testing.B) {
	benchmark(b, func(b *testing.B, r *rig, out []mroute.IfIndex) {
		b.ReportAllocs()
		for n := 0; b.Loop(); n++ {
			if err := r.Set(mroute.Entry{Flow: nthFlow(n % 100_000), In: a, Out: out}); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// BenchmarkEntries is what the daemon's comparison with the kernel's table pays for reading it.
func BenchmarkEntries(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		for _, k := range kinds {
			b.Run(fmt.Sprintf("entries=%d/%s", size, k.name), func(b *testing.B) {
				r := newRig(b, k, 2)
				for n := range size {
					r.set(mroute.Entry{Flow: nthFlow(n), In: a, Out: ifs{r.links[1].Index}})
				}
				b.ReportAllocs()
				for b.Loop() {
					if got := len(must.Value(r.Entries())); got != size {
						b.Fatalf("%d entries", got)
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*size), "ns/entry")
			})
		}
	}
}
