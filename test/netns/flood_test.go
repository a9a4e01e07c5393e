package netns

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"pimd/internal/base/checksum"
	mld "pimd/mld/wire"
	"pimd/pim/wire"
	"pimd/test/labtest"
	"pimd/test/peer"
	"pimd/test/rig"
)

const memoryCap = 320 << 20

// flood is how much of each kind a host sends, in two waves.
type flood struct{ groups, registers, sources, garbled int }

// wave returns one half of the flood, as a list of packets for each kind.
func (f flood) wave(p *peer.Peer, half int) [][][]byte {
	packets := func(total int, item func(int) []byte) [][]byte { return series(half*total/2, (half+1)*total/2, item) }
	random := rand.New(rand.NewPCG(uint64(half), 0))
	return [][][]byte{
		p.Reports(mld.ToExclude, series(half*f.groups/2, (half+1)*f.groups/2, func(i int) netip.Addr {
			_, group := embedding(i, 0)
			return group
		})...),
		packets(f.registers, func(i int) []byte { return p.Register(rig.RP, peer.Data(flowFrom(p, peer.Nth(rig.Group, 1), i), 0)) }),
		packets(f.sources, func(i int) []byte { return peer.Data(flowFrom(p, peer.Nth(rig.Group, 2), i), 0) }),
		packets(f.garbled, func(i int) []byte { return garbled(p, random, i) }),
	}
}

// garbled is an MLD Report that is cut short, or PIM of any type with noise for a body, whose checksum may be right.
func garbled(p *peer.Peer, random *rand.Rand, i int) []byte {
	if i%3 == 0 {
		return p.MLD(mld.AllMLDv2Routers, &mld.Report{Records: []mld.Record{{Group: mld.AllNodes}}})[:52+random.IntN(20)]
	}
	msg := series(0, 5+random.IntN(100), func(int) byte { return byte(random.Uint32()) })
	msg[0], msg[2], msg[3] = 0x20|msg[0]&0x0f, 0, 0
	if sum := checksum.Pseudo(p.LinkLocal, wire.AllPIMRouters, wire.Protocol, msg); i%3 == 1 {
		msg[2], msg[3] = byte(sum>>8), byte(sum)
	}
	return peer.IPv6(p.LinkLocal, wire.AllPIMRouters, wire.Protocol, 1, msg)
}

// The flood comes from x, and up leads to the RPs that it names.
//
//	src --- r1 --- r2 (RP) --- r3 --- dst
//	              /  \
//	             x    up
func TestFloodHarmsNothingThatIsEstablished(t *testing.T) {
	size := labtest.Sized(flood{1_000_000, 100_000, 100_000, 20_000}, flood{40_000, 8_000, 8_000, 2_000})
	// The first wave is enough to reach the limits.
	share, rps := labtest.Sized(30_000, 2_000), labtest.Sized(20_000, 1_000)
	if rig.Raced(t) {
		size, share, rps = flood{200_000, 20_000, 20_000, 20_000}, 6_000, 4_000
	}
	limits := fmt.Sprintf("routes_per_interface = %d\nembedded_rps = %d\n", share, rps)
	rig.PlanesAlone(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		x, up := attach(r, n.R2, "x"), attach(r, n.R2, "up")
		r.Must(r.Route(), n.R2.AddRoute(farAway, up.Port))
		daemons, stream, listener := flowing(r, n, "hello_interval = \"1s\"\n[limits]\n"+limits)
		r2 := daemons[1]
		r2.CapMemory(memoryCap)
		greet(r2, x, up)

		// First, since the flood's sources could else use up x's share before this limit is reached.
		r.Must(x.Send(flood{groups: 2 * rps}.wave(x, 0)[0]...))
		r2.AwaitCounter("limit_embedded_rps", 1)

		var peaks [2]uint64
		for half := range peaks {
			weather(r, r2, stream, x, size.wave(x, half), func() {
				expectPromptStream(r, n.Source, n.Receiver, peer.Nth(rig.Group, 10+half), uint16(6010+half))
			})
			peaks[half] = r2.PeakMemory()
			status := r2.Status()
			// x's link and the Registers each have a share, and each stream has two routes.
			if t.Logf("%d MiB at most, with %+v", peaks[half]>>20, status); status.Routes > 2*share+6 || status.Groups > share {
				t.Error("that is beyond the limits")
			}
		}
		if unresolved := r.Unresolved(n.R2); unresolved > 0 {
			t.Errorf("%d refused flows are left to slow the kernel down", unresolved)
		}
		// The garbage collector may let a heap that is full grow to twice its size.
		if peaks[1] > 256<<20 || peaks[1] > 2*peaks[0] {
			t.Errorf("memory grows from %d to %d MiB", peaks[0]>>20, peaks[1]>>20)
		}
		for _, name := range []string{"limit_routes_per_interface", "pim_malformed", "pim_bad_checksum", "socket_malformed"} {
			r2.AwaitCounter(name, 1)
		}

		tune(r, n.Source, n.Receiver, ssm, 6000).expectWhole() // the other interfaces still have room
		listener.ExpectOnce(0, stream.Stop())
		expectSteadyHellos(r, up)
		for _, d := range daemons {
			if log := d.Output(); strings.Contains(log, "neighbor down") || strings.Count(log, "\n") > 40 {
				t.Errorf("%s lost a neighbor, or has a long log", d.Node.Name)
			}
		}
	})
}

// weather sends all kinds at once, runs meanwhile, and asks for the counters until they show that the daemon is through.
func weather(r *rig.Rig, d *rig.Daemon, clock *rig.Stream, from *peer.Peer, kinds [][][]byte, meanwhile func()) {
	sent := make(chan error, len(kinds))
	for _, packets := range kinds {
		go func() { sent <- from.Send(packets...) }()
	}
	meanwhile()
	var faults uint64
	r.Eventually("the flood ebbs", func() bool {
		over, before := len(sent) == len(kinds), faults
		clock.Await(rig.Rate / 2)
		faults = 0
		for _, c := range rig.Rows(d, d.Client.Counters) {
			if c.Fault {
				faults += c.Value
			}
		}
		return over && faults == before
	})
	for range kinds {
		r.Must(<-sent)
	}
}
