package pim

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pimd/internal/api"
	"pimd/mroute"
)

// fillTable makes groups with and without (*,G) state, of 0 to 4 sources and of 150, and returns the routes in order.
func (w *world) fillTable() (flows []mroute.Flow, where map[mroute.Flow]string) {
	where = map[mroute.Flow]string{}
	add := func(flow mroute.Flow) {
		index := []mroute.IfIndex{down, hosts, hosts}[len(flows)%3]
		w.want(index, flow, mroute.Include)
		flows, where[flow] = append(flows, flow), linkNames[index]
	}
	w.step(func() {
		for g := range 20 {
			if g%2 == 0 {
				add(manyGroups(g))
			}
			for s := range g%5 + 150*count(g == 9) {
				add(mroute.Flow{Source: nth("S", s), Group: nth("G", g)})
			}
		}
	})
	return flows, where
}

// pagesOfRoutes calls between after each page.
func (w *world) pagesOfRoutes(f api.Filter, limit int, between func(last mroute.Flow)) (flows []mroute.Flow) {
	var at mroute.Flow
	for range 1000 {
		var rows []api.Route
		rows, at = w.r.Routes(f, at, limit)
		equal(w, "within the limit", len(rows) <= limit, true)
		for _, row := range rows {
			flows = append(flows, mroute.Flow{Source: row.Source, Group: row.Group})
		}
		if !at.Group.IsValid() {
			return flows
		}
		between(at)
	}
	w.Fatal("the listing does not end")
	return nil
}

func TestRoutesInPages(t *testing.T) {
	w := newWorld(t)
	flows, where := w.fillTable()
	prefix := netip.MustParsePrefix
	for _, f := range []api.Filter{
		{}, {Group: prefix("::/0")}, {Group: prefix("ff0e::8/125")}, {Group: prefix("ff0e::9/125")}, {Group: prefix("ff0e::3/128")},
		{Group: prefix("ff05::/16")}, {Group: prefix("ffff::/16")}, {Source: prefix("2001:db8:5::a/127")},
		{Group: prefix("ff0e::8/125"), Source: prefix("2001:db8:5::9/128")}, {Interface: "up"}, {Interface: "absent"},
		{Group: prefix("ff0e::a/128"), Interface: "down"},
	} {
		want := slices.DeleteFunc(slices.Clone(flows), func(flow mroute.Flow) bool {
			subject := api.Subject{Source: flow.Source, Group: flow.Group, Interface: where[flow]}
			if f.Interface == "up" && !flow.Source.IsValid() {
				subject.Interface = "up"
			}
			return !f.Matches(subject)
		})
		for _, limit := range []int{1, 2, 3, 7, 64, len(flows) - 1, len(flows), len(flows) + 1} {
			if got := w.pagesOfRoutes(f, limit, func(mroute.Flow) {}); !slices.Equal(got, want) {
				t.Errorf("%+v in pages of %d:\n got %v\nwant %v", f, limit, got, want)
			}
		}
	}
}

func TestRoutesInPagesWhileTheLastRowGoes(t *testing.T) {
	w := newWorld(t)
	flows, _ := w.fillTable()
	got := w.pagesOfRoutes(api.Filter{}, 1, func(last mroute.Flow) {
		w.step(func() {
			w.want(down, last, mroute.NoInterest)
			w.want(hosts, last, mroute.NoInterest)
		})
	})
	equal(t, "routes", fmt.Sprint(got), fmt.Sprint(flows))
}

func TestARouteNamesTheNeighborOfTheTreeThatItIsOn(t *testing.T) {
	w := newWorld(t, neverSwitch)
	w.route("S", 110, 20, via("u3"))
	all(listens(hosts, "*"), streams(up))(w)
	equal(t, "on the shared tree", nameOf(w.row("S").Upstream), "u1")
	w.assertRPT("u2", "S", 1, 1)
	equal(t, "after an Assert there", nameOf(w.row("S").Upstream), "u2")
	w.listen(hosts, "S", "G")
	equal(t, "having joined the source", nameOf(w.row("S").Upstream), "u3")
}

func TestEntriesResumeAfterAnyFlow(t *testing.T) {
	w := newWorld(t)
	w.fillTable()
	entries := slices.Collect(w.r.Entries(mroute.Flow{}))
	equal(t, "entries", len(entries), len(w.kernel.entries))
	for i, e := range entries {
		equal(t, "as in the kernel", e.Equal(w.kernel.entries[e.Flow].Entry), true)
		equal(t, "the rest", slices.EqualFunc(slices.Collect(w.r.Entries(e.Flow)), entries[i+1:], mroute.Entry.Equal), true)
	}
}

func TestEmbeddedRPsInPages(t *testing.T) {
	w := newWorld(t)
	w.listenToMany(10, embedded)
	w.listenToMany(5, manySources)
	var want []netip.Addr
	for i := range 10 {
		want = append(want, addr(fmt.Sprintf("2001:db8:%x::1", 0x100+i)))
	}
	for limit := 1; limit < 20; limit++ {
		got, at := w.r.EmbeddedRPs(netip.Prefix{}, netip.Addr{}, limit)
		for pages := 0; at.IsValid() && pages < 100; pages++ {
			var page []netip.Addr
			page, at = w.r.EmbeddedRPs(netip.Prefix{}, at, limit)
			got = append(got, page...)
		}
		equal(t, fmt.Sprint("in pages of ", limit), fmt.Sprint(got), fmt.Sprint(want))
	}
}
