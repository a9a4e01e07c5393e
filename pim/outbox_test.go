package pim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/pim/wire"
)

func (w *world) listenToMany(n int, flow func(i int) mroute.Flow) {
	w.step(func() {
		for i := range n {
			w.want(hosts, flow(i), mroute.Include)
		}
	})
}

func manyGroups(i int) mroute.Flow  { return mroute.Flow{Group: nth("G", i)} }
func manySources(i int) mroute.Flow { return mroute.Flow{Source: nth("S", i), Group: addr("G")} }

func TestSection4_9_5_2_Packing(t *testing.T) {
	for _, c := range []struct {
		name                   string
		flow                   func(int) mroute.Flow
		mtu, flows, perMessage int
	}{
		{"groups", manyGroups, 1500, 600, (1500 - 40 - 26) / 44},
		{"groups", manyGroups, 1280, 600, (1280 - 40 - 26) / 44},
		{"groups", manyGroups, 65535, 600, 255},
		{"sources", manySources, 1500, 600, (1500 - 40 - 26 - 24) / 20},
		{"sources", manySources, 1490, 140, 70}, // to the last byte
		{"sources", manySources, 1489, 140, 69},
	} {
		t.Run(fmt.Sprint(c.flows, " ", c.name, " at MTU ", c.mtu), func(t *testing.T) {
			w := newWorld(t)
			for _, index := range []mroute.IfIndex{up, src} {
				w.changeLink(index, func(l *mroute.Link) { l.MTU = c.mtu })
			}
			w.listenToMany(c.flows, c.flow)
			for range 3 {
				messages, joins, distinct := sentOf[*wire.JoinPrune](w), 0, set[mroute.Flow]{}
				for _, m := range messages {
					for _, g := range m.Groups {
						for _, s := range g.Joins {
							joins, distinct[mroute.Flow{Source: s.Addr, Group: g.Group.Addr()}] = joins+1, struct{}{}
						}
					}
				}
				equal(t, "Joins in a period", joins, c.flows)
				equal(t, "distinct ones", len(distinct), c.flows)
				equal(t, "messages", len(messages), (c.flows+c.perMessage-1)/c.perMessage)
				w.forget()
				w.wait(time.Minute)
			}
		})
	}
}

func TestSection4_9_5_2_AJoinKeepsItsPrunesTogether(t *testing.T) {
	const most = (1500-40-26-24)/20 - 1
	for excluded, leftOut := range map[int]uint64{60: 0, most: 0, most + 1: 1, 300: 1} {
		w := newWorld(t)
		w.step(func() {
			for i := range 10 { // these come first, and leave too little room
				w.want(hosts, mroute.Flow{Group: nth("ff05::1", i)}, mroute.Include)
			}
			w.want(hosts, flowOf("*", "G"), mroute.Include)
			for i := range excluded {
				w.want(hosts, manySources(excluded-1-i), mroute.Exclude)
			}
		})
		messages := sentOf[*wire.JoinPrune](w)
		equal(t, "messages", len(messages), 2)
		g := messages[1].Groups[0]
		equal(t, "Joins", len(g.Joins), 1)
		equal(t, "Prunes", len(g.Prunes), min(excluded, most))
		for i, s := range g.Prunes {
			equal(t, "Prune", s, wire.Source{Addr: nth("S", i), RPT: true})
		}
		w.expectCount(prunesLeftOut, leftOut)
	}
}

func TestSection4_9_5_1_OneWordOnEachSubject(t *testing.T) {
	w := newWorld(t)
	w.listenExcept(hosts)
	w.forget()
	w.step(func() {
		for _, interest := range []mroute.Interest{mroute.NoInterest, mroute.Include} {
			w.want(hosts, flowOf("*", "G"), interest)
			w.want(hosts, flowOf("S", "G"), mroute.NoInterest)
			w.r.work.settle()
		}
	})
	w.expect("Join(*,G) to u1")
}

func TestSection4_9_5_1_InvalidEntriesArePassedOver(t *testing.T) {
	w := newWorld(t)
	s, g := []wire.Source{{Addr: addr("S")}}, netip.PrefixFrom(addr("G"), 128)
	w.multicast("d1", &wire.JoinPrune{Upstream: addr("me"), Holdtime: 210, Groups: []wire.GroupSet{
		{Group: netip.MustParsePrefix("ff0e::/16"), Joins: s},
		{Group: netip.MustParsePrefix("ff02::5/128"), Joins: s},
		{Group: netip.MustParsePrefix("2001:db8::1/128"), Joins: s},
		{Group: g, Bidir: true, Joins: s},
		{Group: g, Joins: []wire.Source{{Addr: addr("RP"), Wildcard: true}, {Addr: addr("d2")}, {Addr: addr("G")}, {Addr: addr("S2")}}},
	}})
	w.expectCount(badJoin, 7)
	w.expect("Join(S2,G) to s1")
}

func TestRefreshesOfABurstAreBroughtForward(t *testing.T) {
	const flows = 10_000
	w := newWorld(t)
	w.listenToMany(flows, manySources)
	largest, refreshed := 0, set[netip.Addr]{}
	w.forget()
	w.waitUntil(time.Minute, func() bool {
		before := len(refreshed)
		for _, m := range sentOf[*wire.JoinPrune](w) {
			for _, s := range m.Groups[0].Joins {
				refreshed[s.Addr] = struct{}{}
			}
		}
		largest = max(largest, len(refreshed)-before)
		w.forget()
		return false
	})
	equal(t, "refreshed within a period", len(refreshed), flows)
	equal(t, fmt.Sprint("largest burst of ", largest, " is small"), largest <= 2048, true)
}
