package pim

import (
	"fmt"
	"net/netip"
	"testing"

	"pimd/config"
	"pimd/mroute"
	"pimd/pim/wire"
)

// oneStep is a step that does not go on until the router is at rest. It returns how many entries changed.
func (w *world) oneStep(events func()) int {
	w.inStep = true
	w.r.Advance(w.now.Std())
	events()
	w.inStep = false
	out := w.r.Settle()
	w.carryOut(out)
	return len(out.Changes)
}

func (w *world) restartNeighbor(name string, generation int) {
	hello := wire.Hello{GenerationID: uint32(1000 + generation), HasGenerationID: true}
	w.r.Receive(packetOf(linkOf[name[0]], addr(name), wire.AllPIMRouters, &hello))
}

func (w *world) entriesFrom(in mroute.IfIndex) (n int) {
	for e := range w.r.Entries(mroute.Flow{}) {
		n += count(e.In == in)
	}
	return n
}

func manyChannels(i int) mroute.Flow { return mroute.Flow{Source: addr("S"), Group: nth("SSM", i)} }

func TestRepeatsOfAnEventAreMergedAndSliced(t *testing.T) {
	const routes = 5 * sliceSize
	w := startWorld(t)
	w.joinMany("hLow", 0, routes, manyChannels)
	visits := 0
	for step := 0; step == 0 || w.next().Due(w.now); step++ {
		w.oneStep(func() {
			for i := 0; step < 3 && i < 200; i++ {
				w.restartNeighbor("s1", 200*step+i)
			}
		})
		visits += w.r.work.swept
		equal(t, "within a slice", w.r.work.swept <= sliceSize, true)
	}
	equal(t, "visits for 600 restarts", visits, 2*routes)
}

func TestASweepEndsWhileItsCauseGoesOn(t *testing.T) {
	const routes = 5 * sliceSize
	w := startWorld(t)
	w.joinMany("hLow", 0, routes, manyChannels)
	w.listen(down, "*", "G")
	prefix := subnetOf(addr("S"))
	w.kernel.routes[prefix] = mroute.RPF{Prefix: prefix, NextHops: []mroute.NextHop{via("d1")}}
	for step := range 12 {
		changes := w.oneStep(func() { w.r.RoutesChanged(prefix); w.restartNeighbor("d1", step) })
		equal(t, fmt.Sprint(changes, " changes are a slice"), changes <= sliceSize, true)
	}
	equal(t, "moved", w.entriesFrom(down), routes)
}

func TestASmallLinkDoesNotWaitForALargeOnesSweep(t *testing.T) {
	w := startWorld(t)
	w.joinMany("hLow", 0, 5*sliceSize, manyChannels)
	w.listen(down, "*", "G")
	w.forget()
	w.oneStep(func() { w.restartNeighbor("s1", 0) })
	w.oneStep(func() { w.hello("dHigh") })
	w.oneStep(func() {})
	w.expect("Prune(*,G) to u1")
}

func TestRoutesAreFollowedDuringChurn(t *testing.T) {
	const sources = 4 * lookUpsPerStep
	w := startWorld(t)
	w.joinMany("hLow", 0, sources, func(i int) mroute.Flow { return mroute.Flow{Source: nth("S", i), Group: addr("SSM")} })
	prefix := subnetOf(addr("S"))
	w.kernel.routes[prefix] = mroute.RPF{Prefix: prefix, NextHops: []mroute.NextHop{via("u1")}}
	for range 6 {
		w.oneStep(func() { w.r.RoutesChanged(netip.MustParsePrefix("::/0")) })
	}
	equal(t, "moved", w.entriesFrom(up), sources)
}

func TestEarlyMessagesOfOneLinkDisplaceNoOthers(t *testing.T) {
	w := newWorld(t)
	join := func(from, group string) {
		set := wire.GroupSet{Group: netip.PrefixFrom(addr(group), 128), Joins: []wire.Source{{Addr: addr("RP"), Wildcard: true, RPT: true}}}
		msg := &wire.JoinPrune{Upstream: addr("me"), Holdtime: 210, Groups: []wire.GroupSet{set}}
		w.step(func() { w.r.Receive(packetOf(linkOf[from[0]], addr(from), wire.AllPIMRouters, msg)) })
	}
	join("dHigh", "G")
	for range 2 * preHelloPackets {
		join("hLow", "G2")
	}
	w.hello("dHigh")
	w.expect("Join(*,G) to u1")
}

func TestALinkThatGoesDownIsSweptInSlices(t *testing.T) {
	const routes = 5 * sliceSize
	w := startWorld(t)
	w.joinMany("hLow", 0, routes, manyChannels)
	changes := w.oneStep(func() { w.stopOn(hosts) })
	equal(t, fmt.Sprint(changes, " changes are a slice"), changes <= sliceSize, true)
	w.step(func() {})
	equal(t, "entries", len(w.kernel.entries), 0)
}

// A plane may drop an interface from its entries when it goes.
func TestAnEntryIsWrittenAgainForALinkThatReturnsDuringItsSweep(t *testing.T) {
	const routes = 3 * sliceSize
	w := startWorld(t)
	w.joinMany("hLow", 0, routes, manyChannels)
	for _, e := range w.kernel.entries {
		e.Out = nil
	}
	w.oneStep(func() { w.stopOn(hosts) })
	w.step(func() {
		w.setLink(w.links[hosts])
		for i := range routes {
			w.r.SetInterest(hosts, manyChannels(i), mroute.Include)
		}
	})
	forwarding := 0
	for _, e := range w.kernel.entries {
		forwarding += len(e.Out)
	}
	equal(t, "outputs", forwarding, routes)
}

func TestAReloadListsNoGroupBeforeItsSweep(t *testing.T) {
	const routes = 3 * sliceSize
	w := startWorld(t)
	w.joinMany("hLow", 0, routes, manyChannels)
	w.step(func() {
		w.configure(func(c *config.Config) { c.Interfaces[hosts-up].BoundaryScope = 14 })
		equal(t, "groups marked singly", len(w.r.work.general.trees), 0)
	})
	equal(t, "entries", len(w.kernel.entries), 0)
}

func TestAStreamThatHasMovedDoesNotWaitForOtherSourcesLookUps(t *testing.T) {
	const sources = 8 * lookUpsPerStep
	flow := func(i int) mroute.Flow { return mroute.Flow{Source: nth("S", i), Group: addr("SSM")} }
	prefix, last := subnetOf(addr("S")), flow(sources-1)
	for _, changed := range []netip.Prefix{prefix, netip.MustParsePrefix("::/0")} {
		w := startWorld(t)
		w.joinMany("hLow", 0, sources, flow)
		w.kernel.routes[prefix] = mroute.RPF{Prefix: prefix, NextHops: []mroute.NextHop{via("u1")}}
		w.oneStep(func() { w.r.RoutesChanged(changed) })
		w.oneStep(func() { w.r.Upcall(mroute.Upcall{Kind: mroute.WrongInterface, Flow: last, In: up}) })
		entry, _ := w.r.Entry(last)
		equal(t, "incoming interface after a change of "+changed.String(), entry.In, up)
	}
}
