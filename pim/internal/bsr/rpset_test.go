package bsr

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pimd/pim/wire"
	"pimd/rpmap"
)

func numbers(from, n int) (list []int) {
	for i := range n {
		list = append(list, from+i)
	}
	return list
}

func manyRanges(n int, rps ...int) (ranges []wire.BootstrapRange) {
	for i := range n {
		ranges = append(ranges, served(fmt.Sprintf("ff05:%x::/32", i+1), rps...))
	}
	return ranges
}

func part(g wire.BootstrapRange, count uint8) wire.BootstrapRange {
	g.RPCount = count
	return g
}

func TestStoreRPSet(t *testing.T) {
	w, n := bench(t)
	step := func(what string, m *wire.Bootstrap, set string, updates int) {
		t.Helper()
		before := n.updates
		n.flood(m)
		w.run(second)
		want(t, what, n.set(), set)
		want(t, what+": calls of SetMappings", n.updates-before, updates)
	}
	first := []wire.BootstrapRange{served("ff05::1/16", 3, 4), served("ff0e::/16", 3)}
	const all = "ff05::/16=3 ff05::/16=4 ff0e::/16=3"
	step("new", bootstrap(7, 64, 1, first...), all, 1)
	step("repeated", bootstrap(7, 64, 2, first...), all, 0)
	step("empty", &wire.Bootstrap{BSR: global(8), Priority: 64}, all, 0)
	step("an RP left out", bootstrap(8, 64, 3, served("ff05::/16", 4)), "ff05::/16=4 ff0e::/16=3", 1)

	m := bootstrap(8, 64, 4, served("ff05::/16", 4))
	m.HashMaskLength, m.Ranges[0].RPs[0].Priority, m.Ranges[0].Bidir = 100, 1, true
	step("other attributes", m, "ff05::/16=4 ff0e::/16=3", 1)
	want(t, "entries", fmt.Sprint(n.mapped.Entries()), fmt.Sprint([]rpmap.Entry{
		{Groups: prefix("ff05::/16"), RP: global(4), Origin: rpmap.BSR, Priority: 1, HashMaskLength: 100, Bidir: true},
		{Groups: prefix("ff0e::/16"), RP: global(3), Origin: rpmap.BSR, Priority: 192, HashMaskLength: 100},
	}))
	want(t, "row", n.RPs(w.now)[0], RP{Address: global(4), Groups: prefix("ff05::/16"), Priority: 1, Expires: 149 * time.Second})
	want(t, "zone", n.Zones(w.now)[0], Zone{State: "accept-preferred", BSR: global(8), Priority: 64, HashMaskLength: 100, Mappings: 2, Expires: 129 * time.Second})

	m.Ranges[0].RPs[0].Holdtime = 0
	step("holdtime zero", m, "ff0e::/16=3", 1)
	step("RP Count zero", bootstrap(8, 64, 5, served("ff0e::/16")), "", 1)
}

func TestMappingsOutliveTheBSRByOneRefresh(t *testing.T) {
	for _, options := range [][]option{nil, {asBSR(5, 1)}} {
		w, n := bench(t, options...)
		n.flood(bootstrap(7, 64, 1, served("ff05::/16", 3)))
		n.flood(bootstrap(7, 64, 2, served("ff0e::/16", 3)))
		n.flood(bootstrap(7, 64, 2, served("ff1e::/16", 3)))
		w.run(149 * second)
		want(t, "before its holdtime ends", n.rp("ff05::1"), "3")
		w.run(second)
		want(t, "not in the last BSM", n.rp("ff05::1"), "-")
		w.run(129 * second)
		want(t, "refreshed", n.set(), "ff0e::/16=3 ff1e::/16=3")
		w.run(second)
		want(t, "at last", n.rp("ff0e::1"), "-")
	}
}

func TestBadEntriesAreLeftOut(t *testing.T) {
	_, n := bench(t)
	mixed := scoped(served("ff05::/16", 3, 4))
	mixed.RPs[1].Addr = linkLocal(4)
	n.flood(bootstrap(7, 64, 1, mixed, served("ff0e::/16", 3), served("ff00::/8", 3)))
	n.flood(bootstrap(7, 64, 1, served("2001::/16", 3), served("ff00::/7", 3)))
	want(t, "RP-Set", n.set(), "ff05::/16=3")
	want(t, "bad ranges", n.count(faultRange), 4)
	want(t, "bad RPs", n.count(faultRPAddress), 1)
}

func TestNoBSMTakesOverAnEmbeddedGroup(t *testing.T) {
	_, n := bench(t)
	n.flood(bootstrap(7, 64, 1, served("ff7e:140:2001:db8::1/128", 3), served("ff70::/12", 3)))
	want(t, "RP", n.rp("ff7e:140:2001:db8::1"), "1")
}

func TestRangeOverSeveralFragments(t *testing.T) {
	_, n := bench(t)
	half := func(tag uint16, count uint8, rps ...int) {
		n.flood(bootstrap(7, 64, tag, part(served("ff0e::/16", rps...), count)))
	}
	half(1, 1, 9)
	half(2, 2, 3) // its other half is lost
	half(3, 2, 4)
	half(3, 2, 4)
	want(t, "while incomplete", n.set(), "ff0e::/16=9")
	want(t, "incomplete", n.count(faultIncomplete), 1)
	half(3, 2, 6)
	want(t, "complete", n.set(), "ff0e::/16=4 ff0e::/16=6")
	half(4, 3, 1, 2)
	half(4, 3, 3, 4)
	half(5, 3, 1)
	half(5, 2, 2)
	want(t, "inconsistent", n.count(faultRPCount), 2)
	want(t, "after those", n.set(), "ff0e::/16=4 ff0e::/16=6")
}

func TestForwardingOntoASmallerMTU(t *testing.T) {
	w, n := bench(t)
	n.mtu = 1280
	behind := w.router(11, on(2))
	ranges := slices.Concat(manyRanges(26, 3, 4), []wire.BootstrapRange{served("ff0e::/16", 3), served("ff15::/16", numbers(100, 255)...)})
	ranges[0].AdminScope = true
	n.flood(bootstrap(7, 64, 9, ranges...))
	want(t, "mappings", n.mappings(), 26*2+255)
	want(t, "same RP-Set behind", behind.set(), n.set())
	list, _ := n.bsms(2)
	want(t, "fragments", len(list), 2+5)
	for _, m := range list {
		want(t, "tag", m.FragmentTag, 9)
		for i, g := range m.Ranges {
			want(t, "Z bit", g.AdminScope, i == 0)
			want(t, "whole unless too long", len(g.RPs) == int(g.RPCount), g.RPCount < 255)
		}
	}
}

func TestFragmentsAreGatheredForTheHost(t *testing.T) {
	w, n := bench(t)
	for _, g := range manyRanges(100, 3) {
		n.flood(bootstrap(7, 64, 1, g))
	}
	w.run(publishInterval)
	want(t, "entries", len(n.mapped.Entries()), 100)
	want(t, "calls of SetMappings", n.updates, 2)
}

func TestLimitKeepsWhatIsEstablished(t *testing.T) {
	w, n := bench(t, limit(3))
	n.flood(bootstrap(7, 64, 0, served("ff0e::/16", 3, 4), served("ff1e::/16", 3)))
	for tag := range uint16(5) {
		w.run(60 * second)
		n.flood(bootstrap(7, 64, tag+1, manyRanges(400, 9)...))
		n.flood(bootstrap(7, 64, tag+1, part(served("ff0e::/16", 3), 2), served("ff1e::/16", 6)))
		n.flood(bootstrap(7, 64, tag+1, part(served("ff0e::/16", 4), 2)))
	}
	want(t, "RP-Set", n.set(), "ff0e::/16=3 ff0e::/16=4 ff1e::/16=6")
	want(t, "refused", n.count(faultLimit), 5*400)
	want(t, "stored BSM", n.zones[0].last.size, 6)
}

func BenchmarkRefresh(b *testing.B) {
	for _, entries := range []int{100, 10_000} {
		b.Run(fmt.Sprint(entries), func(b *testing.B) {
			w, n := bench(b)
			ranges := manyRanges(entries, 3)
			for fragment := range slices.Chunk(ranges, 25) {
				n.flood(bootstrap(7, 64, 1, fragment...))
			}
			p := packet(bootstrap(7, 64, 1, ranges[:25]...), 1, linkLocal(1), wire.AllPIMRouters)
			for b.Loop() {
				n.Receive(w.now, wire.TypeBootstrap, p)
				n.sent, w.queue = nil, nil
			}
		})
	}
}
