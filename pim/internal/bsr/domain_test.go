package bsr

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pimd/mroute"
)

// everyone checks that all live routers have one BSR and one RP for a group.
func (w *network) everyone(bsr, group, rp string) {
	w.Helper()
	for _, n := range w.nodes {
		if !n.dead {
			want(w, fmt.Sprintf("BSR and RP at router %d after %v", n.id, w.now.Sub(epoch)),
				strings.Fields(n.status(0))[1]+" "+n.rp(group), bsr+" "+rp)
		}
	}
}

// ring has two candidates and an RP, and a LAN in it.
//
//	[1] --1-- [2] --2-- [3] --3-- [4] --4-- [1]     and [5] on link 2
func ring(t *testing.T) *network {
	w := newNetwork(t)
	w.router(1, on(4, 1), asBSR(1, 100))
	w.router(2, on(1, 2))
	w.router(3, on(2, 3), asBSR(3, 64))
	w.router(4, on(3, 4), asRP(4, "ff0e::/16"))
	w.router(5, on(2))
	w.run(15 * second)
	w.everyone("1", "ff0e::1", "4")
	return w
}

func TestSteadyState(t *testing.T) {
	w := ring(t)
	for _, n := range w.nodes {
		n.sent = nil
	}
	w.run(time.Hour)
	for _, n := range w.nodes {
		list, _ := n.bsms(n.links[0])
		want(t, "BSMs in an hour", len(list), 60)
		want(t, "calls of SetMappings", n.updates, 1)
		for c, tally := range n.rec.All() {
			want(t, c.Name+" in a healthy network", c.Fault && tally.Value > 0, false)
		}
	}
}

func TestFailoverKeepsTheMappings(t *testing.T) {
	for name, c := range map[string]struct {
		goodbye bool
		within  time.Duration
	}{"crash": {false, 153 * second}, "shutdown": {true, 23 * second}} {
		t.Run(name, func(t *testing.T) {
			w := ring(t)
			if c.goodbye {
				w.nodes[0].Shutdown(w.now)
				w.run(0)
			}
			w.nodes[0].dead = true
			w.run(c.within)
			w.everyone("3", "ff0e::1", "4")
			w.run(time.Hour)
			for _, n := range w.nodes {
				want(t, "calls of SetMappings", n.updates, 1)
			}
			w.nodes[0].boot()
			w.run(15 * second)
			w.everyone("1", "ff0e::1", "4")
		})
	}
}

func TestRPLeaves(t *testing.T) {
	w := ring(t)
	w.nodes[3].Shutdown(w.now)
	w.nodes[3].dead = true
	w.run(10 * second)
	w.everyone("1", "ff0e::1", "-")
}

func TestRestartedRoutersMapAtOnce(t *testing.T) {
	for id, link := range map[int]mroute.IfIndex{1: 1, 3: 2} { // the BSR itself, and another
		w := ring(t)
		w.run(20 * second)
		n := w.nodes[id-1]
		n.boot()
		w.nodes[1].NeighborUp(w.now, link, linkLocal(id))
		w.run(0)
		for range 400 {
			want(t, "RP", n.rp("ff0e::1"), "4")
			w.run(second)
		}
		w.everyone("1", "ff0e::1", "4")
	}
}

func TestPartitionAndHealing(t *testing.T) {
	w := newNetwork(t)
	a := w.router(1, on(1), asBSR(1, 64), asRP(1, "ff0e::/16"))
	bridge := w.router(2, on(1, 2))
	b := w.router(3, on(2), asBSR(3, 64), asRP(3, "ff0e::/16"))
	bridge.dead = true
	w.run(20 * second)
	want(t, "apart", a.rp("ff0e::1")+b.rp("ff0e::1"), "13")
	bridge.boot()
	w.run(80 * second)
	used := map[string]bool{}
	for i := range 64 {
		group := fmt.Sprintf("ff0e::%x", i)
		used[a.rp(group)] = true
		w.everyone("3", group, a.rp(fmt.Sprintf("ff0e::%x", i&^3)))
	}
	want(t, "the hash uses both RPs", fmt.Sprint(used), "map[1:true 3:true]")
}

// [1] --1-- [2] --2-- [3] --3-- [4], with a site-local boundary at 2's end of link 1.
func TestScopeZone(t *testing.T) {
	w := newNetwork(t)
	outside := w.router(1, on(1), asBSR(1, 64), asRP(1, "ff00::/8"))
	inside := []*node{
		w.router(2, on(1, 2), boundary(1, 5)),
		w.router(3, on(2, 3), asBSR(3, 64, 5)),
		w.router(4, on(3), asRP(4, "ff05::/16")),
	}
	w.run(16 * second)
	w.everyone("1", "ff0e::1", "1")
	want(t, "outside", outside.status(5)+" "+outside.rp("ff05::1"), "no-info 1")
	for _, n := range inside {
		want(t, "inside", n.rp("ff05::1")+n.rp("ff15::1"), "41")
	}
	inside[2].reload(asRP(4))
	w.run(10 * second)
	for _, n := range inside {
		want(t, "the zone's only range withdrawn", n.rp("ff05::1"), "1")
	}
	inside[1].reload(asBSR(3, 1))
	w.run(131 * second)
	w.everyone("1", "ff05::1", "1")
}

func TestLargeRPSet(t *testing.T) {
	var ranges []string
	for _, g := range manyRanges(600) {
		ranges = append(ranges, g.Prefix.String())
	}
	w := newNetwork(t)
	w.router(1, on(1), asBSR(1, 64))
	w.router(2, on(1, 2), asRP(2, ranges...)).mtu = 1280
	far := w.router(3, on(2), asRP(3, ranges...))
	w.run(10 * time.Minute)
	want(t, "entries", len(far.mapped.Entries()), 1200)
	want(t, "calls of SetMappings", far.updates, 2)
}
