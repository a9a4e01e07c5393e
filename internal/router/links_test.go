package router

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pimd/internal/api"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
)

func TestALinkThatCannotBeUsedLosesItsState(t *testing.T) {
	for want, change := range map[api.InterfaceState]func(*Router, mroute.Link){
		api.InterfaceDown:      func(r *Router, l mroute.Link) { l.Up = false; r.SetLink(l, false) },
		api.InterfaceNoAddress: func(r *Router, l mroute.Link) { l.Addrs = l.Addrs[:1]; r.SetLink(l, false) },
		api.InterfaceRefused:   func(r *Router, l mroute.Link) { r.SetLink(l, true) },
		api.InterfaceMissing:   func(r *Router, l mroute.Link) { r.RemoveLink(l.Index) },
	} {
		t.Run(string(want), func(t *testing.T) {
			g := newRig(t, bothLinks)
			g.listen(mldwire.Allow, group, source)
			working := g.r.Status()
			equal(t, "status", working, api.Status{Interfaces: 2, Neighbors: 1, Groups: 1, Routes: 1, Entries: 1})

			g.step(func() { change(g.r, linkOf(down)) })
			equal(t, "state", g.r.Interfaces(api.Filter{Interface: "down"})[0].State, want)
			g.listen(mldwire.Allow, group, source)
			equal(t, "status", g.r.Status(), api.Status{Interfaces: 1, Neighbors: 1})

			g.setLink(linkOf(down))
			g.listen(mldwire.Allow, group, source)
			equal(t, "status when it is back", g.r.Status(), working)
		})
	}
}

func TestThePrimaryAddressStaysWhileItLasts(t *testing.T) {
	g, l := newRig(t, bothLinks), linkOf(down)
	primary := func() netip.Addr { return g.r.Interfaces(api.Filter{Interface: "down"})[0].Address }
	l.Addrs = []netip.Prefix{prefix("fe80::7/64"), prefix("fe80::100/64")}
	g.setLink(l)
	equal(t, "with a lower one", primary(), me)
	g.take()
	l.Addrs = l.Addrs[:1]
	g.setLink(l)
	equal(t, "without the first", primary(), addr("fe80::7"))
	equal(t, "the goodbye's and the Hello's", fmt.Sprint(g.sent[0].Src, g.sent[1].Src), "fe80::100 fe80::7")
}

func TestTurningPIMOffAndOnKeepsTheListeners(t *testing.T) {
	g := newRig(t, bothLinks)
	g.listen(mldwire.Allow, group, source)
	for _, setting := range []string{"pim = false", ""} {
		g.step(func() {
			equal(t, "error", g.r.Configure(parse(t, bothLinks+setting)), nil)
			g.r.SetLink(linkOf(up), false)
			g.r.SetLink(linkOf(down), false)
		})
		e, _ := g.r.Entry(mroute.Flow{Source: source, Group: group})
		equal(t, "entry with "+setting, fmt.Sprint(e.In, e.Out), fmt.Sprint(up, []mroute.IfIndex{down}))
	}
}

func TestAnExcludedSourceIsPruned(t *testing.T) {
	g := newRig(t, bothLinks)
	g.listen(mldwire.IsExclude, embedded(0), source)
	rows := collect(t, g.r.Routes(api.Filter{}))
	equal(t, "joined, and pruned", rows[0].Joined && rows[1].RPTPruned, true)
	equal(t, "one Join/Prune", slices.Equal(g.take(), []wire.Type{wire.TypeJoinPrune}), true)
}
