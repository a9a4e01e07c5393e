package pim

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pimd/mroute"
)

// fillTable makes groups with and without (*,G) state, of 0 to 4 sources and of 150, and returns the routes in order.
func (w *world) fillTable() (flows []mroute.Flow) {
	add := func(flow mroute.Flow) {
		index := []mroute.IfIndex{down, hosts, hosts}[len(flows)%3]
		w.want(index, flow, mroute.Include)
		flows = append(flows, flow)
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
	return flows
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

func TestEntriesResumeAtAnyFlow(t *testing.T) {
	w := newWorld(t)
	w.fillTable()
	entries := slices.Collect(w.r.Entries(mroute.Flow{}))
	equal(t, "entries", len(entries), len(w.kernel.entries))
	for i, e := range entries {
		equal(t, "as in the kernel", e.Equal(w.kernel.entries[e.Flow].Entry), true)
		equal(t, "the rest", slices.EqualFunc(slices.Collect(w.r.Entries(e.Flow)), entries[i:], mroute.Entry.Equal), true)
	}
}

func TestRoutesResumeAtAnyFlow(t *testing.T) {
	w := newWorld(t)
	flows := w.fillTable()
	for i, from := range flows {
		w.step(func() { // the listing must not need the row before it
			w.want(down, flows[max(i-1, 0)], mroute.Interest(count(i == 0)))
			w.want(hosts, flows[max(i-1, 0)], mroute.NoInterest)
		})
		var got []mroute.Flow
		for route := range w.r.Routes(from) {
			got = append(got, route.Flow)
		}
		equal(t, "the rest", slices.Equal(got, flows[i:]), true)
	}
}

func TestRPsResumeAfterAnyRow(t *testing.T) {
	w := newWorld(t)
	w.listenToMany(10, embedded)
	w.listenToMany(5, manySources)
	rows := slices.Collect(w.r.RPs(netip.Prefix{}, RP{}))
	equal(t, "rows", len(rows), 11)
	for i, row := range rows {
		want := addr(fmt.Sprintf("2001:db8:%x::1", 0x100+i-1))
		if i == 0 {
			want = addr("RP")
		}
		equal(t, "address", row.Address, want)
		equal(t, "the rest", slices.Equal(slices.Collect(w.r.RPs(netip.Prefix{}, row)), rows[i+1:]), true)
	}
}

// Not even a look-up that fails may leave a count or a timer.
func TestReadingChangesNothing(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "*", "G")
	w.kernel.failure = errors.New("no answer")
	state := func() string {
		return fmt.Sprint(w.table(), w.r.Totals(), w.r.Next(), w.r.mrib.rpfs.Len(), w.rec.Tally(routeFailed))
	}
	before := state()
	for _, flow := range []mroute.Flow{flowOf("S", "G"), flowOf("S2", "G2"), embedded(0)} {
		equal(t, "flow", w.r.Flow(flow).Flow, flow)
		equal(t, "RPs", len(slices.Collect(w.r.RPs(netip.PrefixFrom(flow.Group, 128), RP{}))), 1)
	}
	equal(t, "state", state(), before)
	equal(t, "output", fmt.Sprint(w.r.Settle()), fmt.Sprint(Output{}))
	w.kernel.failure = nil
}
