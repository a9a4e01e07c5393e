package mroute_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
	"pimd/test/must"
)

func TestForwardingRewritesHopLimitAndSourceMAC(t *testing.T) {
	onEachPlane(t, 4, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b, d}})
		r.send(a, flow, 1)
		want := packetOf(flow, 1)
		want[7]--
		var on ifs
		for _, f := range r.forwarded() {
			on = append(on, f.on)
			if !bytes.Equal(upcall.Packets(f.packet, upcall.Joined{})[0], want) || !bytes.Equal(f.from, macOf(f.on)) {
				t.Errorf("on %d from %v came %x, want %x", f.on, f.from, f.packet, want)
			}
		}
		if slices.Sort(on); !slices.Equal(on, ifs{b, d}) {
			t.Errorf("forwarded on %v", on)
		}
		r.expectUpcalls()
	})
}

func TestEntriesAreReplacedCountedAndDeleted(t *testing.T) {
	onEachPlane(t, 8, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
		if stats := must.Value(r.Stats(flow)); stats != (mroute.Stats{}) {
			t.Errorf("before any packet: %+v", stats)
		}
		r.send(a, flow, 1, 2)
		r.send(c, flow, 3)
		r.expect(delivery{b: {1, 2}})

		wide := mroute.Entry{Flow: flow, In: b, Out: ifs{a, c, d, d + 1, d + 2, d + 4}, Punt: true}
		dropping := mroute.Entry{Flow: nthFlow(1), In: a}
		r.set(wide, dropping)
		r.expectEntries(wide, dropping)
		r.send(b, flow, 4)
		r.send(a, dropping.Flow, 5)
		r.expect(delivery{a: {4}, c: {4}, d: {4}, d + 1: {4}, d + 2: {4}, d + 4: {4}})
		if s := must.Value(r.Stats(flow)); s.Packets != 3 || s.Bytes != 3*52 || s.WrongInterface != 1 || s.Idle > patience {
			t.Errorf("after a replacement: %+v", s)
		}
		eventually(t, "the entry to be idle", func() bool { return must.Value(r.Stats(flow)).Idle > 0 })

		check(t, r.Delete(flow), r.Delete(flow))
		r.expectEntries(dropping)
		if _, err := r.Stats(flow); !errors.Is(err, mroute.ErrNoEntry) {
			t.Errorf("Stats of a deleted entry: %v", err)
		}
		r.set(wide)
		if stats := must.Value(r.Stats(flow)); stats != (mroute.Stats{}) {
			t.Errorf("made again: %+v", stats)
		}
	})
}

func TestLinkLocalSourcesAndScopesAreNeitherRoutedNorReported(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		for _, f := range []mroute.Flow{
			flowOf("fe80::1", "ff0e::1"), flowOf("febf::1", "ff0e::1"), flowOf("::", "ff0e::1"), flowOf("::1", "ff0e::1"),
			flowOf("::ffff:192.0.2.1", "ff0e::1"), flowOf("ff0e::2", "ff0e::1"),
			flowOf("2001:db8::1", "ff00::1"), flowOf("2001:db8::1", "ff01::1"), flowOf("2001:db8::1", "ff32::1"),
		} {
			r.inject(a, sys.EtherTypeIPv6, packetOf(f, 1))
			if r.Set(mroute.Entry{Flow: f, In: a, Out: ifs{b}}) == nil || r.Send(packetOf(f, 2), ifs{b}, nil) == nil {
				t.Errorf("%v was accepted", f)
			}
			r.inject(a, sys.EtherTypeIPv6, packetOf(f, 3))
		}
		r.expect(delivery{})
		r.expectUpcalls()
		r.expectEntries()
	})
}

func TestBrokenAndTaggedFramesAreLeftAlone(t *testing.T) {
	onEachPlane(t, 2, func(_ *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		packet := packetOf(flow, 1)
		r.inject(a, sys.EtherTypeIPv6, packet[:30])
		r.inject(a, sys.EtherTypeIPv6, packet[:51])
		r.inject(a, sys.EtherTypeIPv6, append([]byte{0x40}, packet[1:]...))
		r.inject(a, binary.NativeEndian.Uint16([]byte{0x81, 0}), append([]byte{0, 7, 0x86, 0xdd}, packet...))
		r.inject(a, sys.EtherTypeIPv6, append(packetOf(flow, 2), 0, 0, 0))
		r.expect(delivery{b: {2}})
		r.expectUpcalls(punted(2))
	})
}

func TestApplicationsOnTheRouterListen(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		heard := r.listen(int(b))
		for _, entry := range []mroute.Entry{
			{Flow: flow, In: a, Out: ifs{b, c}, Local: ifs{b}},
			{Flow: flow, In: b, Out: ifs{a, c}}, // the listener is on the incoming link
		} {
			r.set(entry)
			r.send(entry.In, flow, 1, 2)
			r.expect(delivery{entry.Out[0]: {1, 2}, c: {1, 2}})
			if got := heard(); !slices.Equal(got, []int{1, 2}) {
				t.Errorf("from %d, heard %v", entry.In, got)
			}
			r.expectUpcalls()
		}
	})
}

func TestApplicationsOnTheRouterSend(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		heard, app := r.listen(int(a)), r.udp(0)
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		check(t, sendFrom(app, int(a), flow, dataPort, payload(1, 4)))
		r.expect(delivery{a: {1}, b: {1}})
		if got, u := heard(), r.upcalls(); !slices.Equal(got, []int{1}) || len(u) != 1 || upcall.BadSum(u[0].Packet) {
			t.Errorf("heard %v, with the upcalls %s", got, describe(u))
		}
		check(t, sendFrom(app, int(c), nthFlow(1), dataPort, payload(2, 4)))
		if u := r.upcalls(); len(u) != 1 || u[0].Kind != mroute.Miss || u[0].In != c {
			t.Errorf("upcalls: %s", describe(u))
		}
	})
}

func TestSendChangesNothingAndCausesNoUpcall(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		heard := r.listen(int(b))
		check(t, r.Send(packetOf(flow, 1), ifs{a, b, c}, ifs{b}))
		r.expectEntries()
		r.set(mroute.Entry{Flow: flow, In: a, Punt: true, AltIn: c})
		r.join(r.fenceIn, int(a))
		r.join(r.fenceIn, int(c))
		check(t, r.Send(packetOf(flow, 1), ifs{a, b, c}, ifs{b}), r.Send(packetOf(flow, 2), nil, ifs{a, b, c}))
		frames := r.forwarded()
		for _, f := range frames {
			if !bytes.Equal(f.packet, packetOf(flow, 1)) || !bytes.Equal(f.from, macOf(f.on)) {
				t.Errorf("on %d from %v came %x", f.on, f.from, f.packet)
			}
		}
		if got := heard(); len(frames) != 6 || !slices.Equal(got, []int{1, 1, 2, 2, 2}) {
			t.Errorf("sent %d frames, and heard %v", len(frames), got)
		}
		r.expectUpcalls()

		if r.Send(packetOf(flow, 3), ifs{99, c}, nil) == nil || r.Send([]byte{0x60}, ifs{c}, nil) == nil {
			t.Error("no error for a missing interface or a broken packet")
		}
		r.expect(delivery{c: {3}})
	})
}
