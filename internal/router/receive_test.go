package router

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

func TestSection4_9_MessagesThatAreDiscarded(t *testing.T) {
	all, valid := wire.AllPIMRouters, join(downstream)
	corrupt := join(downstream)
	corrupt.Payload[10]++
	for name, c := range map[string]struct {
		packet  mroute.Packet
		counter string
	}{
		"unicast Hello":           {packet(down, addr("fe80::3"), me, &wire.Hello{}), "pim_bad_address"},
		"Hello to all nodes":      {packet(down, addr("fe80::3"), addr("ff02::1"), &wire.Hello{}), "pim_bad_address"},
		"Hello from afar":         {packet(down, source, all, &wire.Hello{}), "pim_bad_address"},
		"unicast Join":            {packet(down, downstream, global, joinSG), "pim_bad_address"},
		"unicast Assert":          {packet(down, downstream, me, &wire.Assert{Group: group, Source: source}), "pim_bad_address"},
		"multicast Register":      {packet(down, source, all, &wire.Register{Null: true, Source: source, Group: group}), "pim_bad_address"},
		"multicast Register-Stop": {packet(down, source, all, &wire.RegisterStop{Source: source, Group: group}), "pim_bad_address"},
		"multicast Candidate-RP":  {packet(down, source, all, &wire.CandidateRP{}), "pim_bad_address"},
		"wrong checksum":          {corrupt, "pim_bad_checksum"},
		"version 3":               {edited(valid, func(b []byte) []byte { b[0] += 1 << 4; return b }), "pim_malformed"},
		"truncated":               {edited(valid, func(b []byte) []byte { return b[:len(b)-1] }), "pim_malformed"},
		"empty":                   {edited(valid, func([]byte) []byte { return nil }), "pim_malformed"},
		"unknown interface":       {hello(99, downstream), "pim_interface_off"},
		"Register in another VRF": {packet(99, source, global, &wire.Register{Null: true, Source: source, Group: group}), "pim_other_vrf"},
		"Assert without a source": {packet(down, downstream, all, &wire.Assert{Group: group}), "pim_assert_invalid"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, bothLinks)
			g.receive(hello(down, downstream))
			before := g.r.Status()
			g.receive(c.packet)
			equal(t, c.counter, g.count(c.counter), 1)
			equal(t, "state", g.r.Status(), before)
			equal(t, "answers", len(g.take()), 0)
		})
	}
}

func TestRFC9436_UnknownTypesAreCountedAndFlagBitsIgnored(t *testing.T) {
	g := newRig(t, bothLinks)
	g.receive(hello(down, downstream))
	for i, kind := range []byte{6, 7, 9, 10, 11, 12, 13, 14, 15} {
		g.receive(edited(join(downstream), func(b []byte) []byte { b[0], b[1] = 2<<4|kind, 0x30; return b }))
		equal(t, "counted", g.count("pim_unknown_type"), uint64(i+1))
	}
	equal(t, "routes", g.r.Status().Routes, 0)
	g.receive(edited(join(downstream), func(b []byte) []byte { b[1] = 0xff; return b }))
	equal(t, "routes after a Join with every flag", g.r.Status().Routes, 1)
}

func TestSection4_9_2_UnknownOptionsArePassedOver(t *testing.T) {
	g := newRig(t, bothLinks)
	g.receive(edited(hello(down, downstream), func(b []byte) []byte { return append(b, 0xfd, 0xe9, 0, 3, 1, 2, 3, 0, 22, 0, 0) }))
	equal(t, "neighbors", g.r.Status().Neighbors, 2)
	equal(t, "counted", g.count("pim_unknown_options"), 2)
}

func TestSection6_2_AMessageWaitsOneSecondForItsHello(t *testing.T) {
	for name, c := range map[string]struct {
		delay  time.Duration
		hello  mroute.Packet
		routes int
	}{
		"in time":           {time.Second - 1, hello(down, downstream), 1},
		"too late":          {time.Second, hello(down, downstream), 0},
		"of another router": {0, hello(down, addr("fe80::3")), 0},
		"on another link":   {0, hello(up, downstream), 0},
	} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, bothLinks)
			g.receive(join(downstream))
			g.wait(c.delay)
			equal(t, "routes before the Hello", g.r.Status().Routes, 0)
			g.receive(c.hello)
			g.wait(time.Second)
			equal(t, "routes", g.r.Status().Routes, c.routes)
			equal(t, "dropped", g.count("pim_not_neighbor"), uint64(1-c.routes))
		})
	}
}

func TestAGoodbyeMayOvertakeThePrunesBeforeIt(t *testing.T) {
	goodbye := packet(down, downstream, wire.AllPIMRouters, &wire.Hello{HasHoldtime: true})
	prune := packet(down, downstream, wire.AllPIMRouters, &wire.JoinPrune{
		Upstream: me, Holdtime: 210, Groups: []wire.GroupSet{{Group: netip.PrefixFrom(group, 128), Prunes: []wire.Source{{Addr: source}}}},
	})
	for name, c := range map[string]struct {
		delay         time.Duration
		lan           bool
		atOnce, later int
	}{
		"in time":                  {time.Second - 1, false, 0, 0},
		"too late":                 {time.Second, false, 1, 1},
		"where another may object": {0, true, 1, 0},
	} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, bothLinks)
			if c.lan {
				g.receive(hello(down, addr("fe80::3")))
			}
			for _, p := range []mroute.Packet{hello(down, downstream), join(downstream), goodbye} {
				g.receive(p)
			}
			g.wait(c.delay)
			g.receive(prune)
			equal(t, "routes at once", g.r.Status().Routes, c.atOnce)
			g.wait(3 * time.Second)
			equal(t, "routes after the override interval", g.r.Status().Routes, c.later)
		})
	}
}

func TestWaitingMessagesAreBounded(t *testing.T) {
	g := newRig(t, bothLinks)
	for range 512 + 5 {
		g.receive(join(downstream))
	}
	equal(t, "dropped", g.count("pim_not_neighbor"), 5)
}

func TestSection6_2_WhoMayJoin(t *testing.T) {
	for setting, want := range map[string]int{
		``: 1, `neighbors = ["fe80::2/128"]`: 1, `neighbors = ["fe80::3/128"]`: 0, `passive = true`: 0, `pim = false`: 0,
	} {
		g := newRig(t, bothLinks+setting)
		g.receive(join(downstream))
		g.receive(hello(down, downstream))
		g.receive(join(downstream))
		equal(t, "routes with "+setting, g.r.Status().Routes, want)
	}
}

func TestOurOwnHelloMakesNoNeighbor(t *testing.T) {
	g := newRig(t, bothLinks)
	g.receive(hello(down, me))
	equal(t, "neighbors", g.r.Status().Neighbors, 1)
}

// The checksum is made right, so that the bytes reach the protocols.
func FuzzReceivePIM(f *testing.F) {
	asm := addr("ff0e::1")
	for _, msg := range []wire.Message{
		joinSG, &wire.Hello{Addresses: []netip.Addr{source}}, &wire.Assert{Group: group, Source: source},
		&wire.Register{Null: true, Source: source, Group: asm}, &wire.RegisterStop{Group: group}, &wire.Bootstrap{}, &wire.CandidateRP{},
	} {
		f.Add(must.Value(msg.Append(nil, me, me)))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		g := newRig(t, bothLinks+fmt.Sprintf(
			"[rp]\nenabled = true\naddresses = [%[1]q]\n[[static_rp]]\naddress = %[1]q\ngroups = [\"ff0e::/16\"]", global.String()))
		g.receive(hello(down, downstream))
		g.receive(join(downstream))
		for _, p := range []mroute.Packet{{Src: downstream, Dst: wire.AllPIMRouters}, {Src: source, Dst: global}} {
			p.IfIndex, p.Payload = down, payload
			g.receive(edited(p, func(b []byte) []byte { return b }))
		}
		g.wait(5 * time.Second)
		g.take() // all that was sent must be well-formed
	})
}
