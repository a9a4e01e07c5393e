package mroute_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

func TestNothingIsLostWhileAnEntryIsMade(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		const early = 20 // the kernel's own queue would hold 4
		r.send(a, flow, upTo(early)...)
		check(t, r.fence())
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		upcalls := r.upcalls()
		for i, u := range upcalls {
			if u.Kind != mroute.Miss || u.Flow != flow || u.In != a || !bytes.Equal(u.Packet, packetOf(flow, i)) {
				t.Fatalf("upcalls: %s", describe(upcalls))
			}
			check(t, r.Send(u.Packet, ifs{b}, nil))
		}
		r.send(a, flow, early)
		r.expect(delivery{b: upTo(early + 1)})
	})
}

func TestWrongInterfaceIsReportedAtOnceAndThenSparingly(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
		r.send(c, flow, 0)
		r.expectUpcalls(mroute.Upcall{Kind: mroute.WrongInterface, Flow: flow, In: c})
		start := time.Now()
		r.send(b, flow, upTo(500)...)
		expectFew(t, len(r.upcalls()), start)
		r.expect(delivery{})
	})
}

func expectFew(t *testing.T, reports int, since time.Time) {
	t.Helper()
	if elapsed := time.Since(since); float64(reports) > 2+5*elapsed.Seconds() {
		t.Errorf("%d reports in %v", reports, elapsed)
	}
}

func TestHopLimitOfOneIsReportedSparingly(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		r.option(r.sender, unix.IPV6_MULTICAST_HOPS, 1)
		start := time.Now()
		r.send(a, flow, upTo(500)...)
		r.option(r.sender, unix.IPV6_MULTICAST_HOPS, 2)
		upcalls := append(r.collect(func(mroute.Upcall) bool { return true }), r.upcalls()...)
		expectFew(t, len(upcalls), start)
		for _, u := range upcalls {
			if u.Kind != mroute.HopLimitExceeded || u.Flow != flow || u.In != a || u.Packet != nil {
				t.Fatalf("upcalls: %s", describe(upcalls))
			}
		}
		r.send(a, flow, 500)
		r.expect(delivery{b: {500}})
	})
}

// The daemon reads nothing until all has been sent.
func TestTenThousandUpcallsOfEachKindComeWholeAndInOrder(t *testing.T) {
	const count = 10_000
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Punt: true, AltIn: b})
		for burst := range slices.Chunk(upTo(count), 50) {
			for _, n := range burst {
				r.send(a, flow, n)
				r.send(b, flow, n)
				r.send(a, nthFlow(n), n)
			}
			check(t, r.fence()) // or an entry may overtake its first packet
			for _, n := range burst {
				r.set(mroute.Entry{Flow: nthFlow(n), In: a})
			}
			time.Sleep(5 * time.Millisecond) // sets the rate
		}
		check(t, r.fence(), r.Delete(flow))
		next := map[mroute.UpcallKind]int{}
		for _, u := range r.upcalls() {
			n := next[u.Kind]
			next[u.Kind]++
			if !bytes.Equal(u.Packet, packetOf(u.Flow, n)) {
				t.Fatalf("upcall %d is %s, with %d lost", n, describe([]mroute.Upcall{u}), r.Lost())
			}
		}
		if next[mroute.Punted] != count || next[mroute.OnAltIn] != count || next[mroute.Miss] != count || r.Lost() != 0 {
			t.Errorf("upcalls by kind: %v, with %d lost", next, r.Lost())
		}
	})
}

func TestFloodOfPuntsIsCountedAndLeavesRoomForAMiss(t *testing.T) {
	const count, size = 1000, 60_000
	onEachPlane(t, 1, func(t *testing.T, r *rig) {
		r.run("ip", "link set r101 mtu 65000")
		r.inWorld(func() { r.run("ip", "link set w101 mtu 65000") })
		check(t, r.AddInterface(mroute.Link{Index: a, MTU: 65000}))
		r.set(mroute.Entry{Flow: flow, In: a, Punt: true})
		for n := range count {
			check(t, sendFrom(r.sender, r.far[a], flow, dataPort, payload(n, size)))
			time.Sleep(time.Millisecond) // sets the rate
		}
		if got := len(r.upcalls()); r.Lost() == 0 || got+int(r.Lost()) != count {
			t.Errorf("of %d, %d came and %d were counted as lost", count, got, r.Lost())
		}
	})
}

// A packet that comes as a punting entry is made was either missed or forwarded, and is reported as that.
func TestMissesAreToldFromPunts(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		s := r.stream()
		s.flowOn()
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		s.flowOn()
		sent, forwarded := len(s.stop()), len(r.delivered()[b])
		count := map[mroute.UpcallKind]int{}
		for _, u := range r.upcalls() {
			count[u.Kind]++
		}
		if count[mroute.Punted] != forwarded || count[mroute.Miss] != sent-forwarded {
			t.Errorf("%d sent and %d forwarded, but the upcalls by kind are %v", sent, forwarded, count)
		}
	})
}

func TestAltInIsExact(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		forwarding := mroute.Entry{Flow: flow, In: a, Out: ifs{c}}
		r.set(forwarding)
		s := r.stream()
		for _, punts := range slices.Repeat([][]bool{{true}, {false}, {true, false}, {false, true}}, 7) {
			for _, punt := range punts {
				r.set(mroute.Entry{Flow: flow, In: b, Punt: punt, AltIn: a})
				s.flowOn()
			}
			r.set(forwarding)
			s.flowOn()
		}
		sent, got := s.stop(), r.delivered()[c]
		forwarded := len(got)
		for _, u := range r.upcalls() {
			if u.Kind != mroute.OnAltIn || u.In != a {
				t.Errorf("unexpected: %s", describe([]mroute.Upcall{u}))
				continue
			}
			got = append(got, numberOf(u.Packet))
		}
		expectEachOnce(t, got, sent)
		if forwarded < 500 || len(got)-forwarded < 500 {
			t.Errorf("%d of %d were forwarded", forwarded, len(got))
		}
	})
}

func TestSwitchoverKeepsTheEntryAndItsCounters(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		expectCounts := func(accepted, wrong uint64) {
			t.Helper()
			check(t, r.fence())
			if s := must.Value(r.Stats(flow)); s.Packets != accepted || s.WrongInterface != wrong || s.Bytes != accepted*(headers+4) || s.Idle > patience {
				t.Errorf("%+v, want %d accepted and %d wrong", s, accepted, wrong)
			}
		}
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{c}})
		r.send(a, flow, 0)
		expectCounts(1, 0)

		r.set(mroute.Entry{Flow: flow, In: b, Punt: true, AltIn: a})
		r.send(b, flow, 1)
		r.send(c, flow, 2, 3)
		expectCounts(2, 2)
		r.expectEntries(mroute.Entry{Flow: flow, In: b, Punt: true})
		r.await(mroute.Punted, 1)

		r.set(mroute.Entry{Flow: flow, In: b, Out: ifs{c}})
		r.send(b, flow, 4)
		expectCounts(3, 2)
		r.expect(delivery{c: {0, 4}})

		r.set(mroute.Entry{Flow: flow, In: a, Punt: true, AltIn: b})
		check(t, r.Delete(flow))
		r.expectEntries()
		r.set(mroute.Entry{Flow: flow, In: a})
		expectCounts(0, 0)
	})
}

func TestSwitchoverReportsAThirdInterfaceOnce(t *testing.T) {
	onEachPlane(t, 3, func(_ *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: b, Punt: true, AltIn: a})
		r.send(c, flow, 0, 1, 2)
		r.expectUpcalls(mroute.Upcall{Kind: mroute.WrongInterface, Flow: flow, In: c})
	})
}

func expectEachOnce(t *testing.T, got, sent []int) {
	t.Helper()
	if slices.Sort(got); !slices.Equal(got, sent) {
		distinct := len(slices.Compact(slices.Clone(got)))
		t.Errorf("of %d packets, %d were lost and %d repeated", len(sent), len(sent)-distinct, len(got)-distinct)
	}
}

func TestMostAltInsAtOnce(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		for n := range mroute.MaxAltIns {
			r.set(mroute.Entry{Flow: nthFlow(n), In: a, Out: ifs{c}, AltIn: b})
		}
		for n := range mroute.MaxAltIns {
			r.send(b, nthFlow(n), n)
		}
		r.expect(delivery{})
		var want []mroute.Upcall
		for n := range mroute.MaxAltIns {
			r.set(mroute.Entry{Flow: nthFlow(n), In: a})
			want = append(want, mroute.Upcall{Kind: mroute.OnAltIn, Flow: nthFlow(n), In: b, Packet: packetOf(nthFlow(n), n)})
		}
		check(t, r.Maintain())
		r.expectUpcalls(want...)
	})
}
