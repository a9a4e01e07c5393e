package pim

import (
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
)

func (w *world) adopt(in mroute.IfIndex, out ...mroute.IfIndex) {
	e := mroute.Entry{Flow: flowOf("S", "G"), In: in, Out: out}
	w.kernel.apply(Change{Entry: e})
	w.kernel.flowing = true
	w.step(func() { w.r.Adopt([]mroute.Entry{e}) })
}

func TestRestartHoldsOutputsUntilTheyAreLearntAgain(t *testing.T) {
	for in, learnt := range map[mroute.IfIndex]string{up: "Join(*,G)", src: "Join(S,G)"} {
		w := newWorld(t)
		w.adopt(in, down, hosts)
		w.wait(time.Second)
		w.tell("d1", learnt)
		took, _ := w.waitUntil(time.Hour, func() bool { return w.entry() != linkNames[in]+">down,hosts" })
		equal(t, "rest of the hold", took, 69*time.Second)
		w.expectEntry(linkNames[in] + ">down")
		equal(t, "restarting", w.r.Totals().Restarting, false)
	}
}

func TestRestartDropsWhatIsNoLongerTrue(t *testing.T) {
	w := newWorld(t)
	w.adopt(99, down)
	w.expectEntry("none")
	w.adopt(hosts, down) // no route leads there
	w.expectEntry("up>")
}

func TestARealStopLeavesEveryTree(t *testing.T) {
	w := newWorld(t)
	all(says("d1", "me", longHold, "Join(*,G) Join(S,G)"), arrives(src), arrives(down))(w)
	w.forget()
	w.showHellos = true
	out, goodbyes := w.r.Shutdown()
	w.carryOut(out)
	w.carryOut(Output{PIM: goodbyes})
	w.expect("AssertCancel(S,G) on down", "Prune(*,G) to u1", "Prune(S,G) to s1",
		"Hello 0 from me on up", "Hello 0 from me on src", "Hello 0 from me on down", "Hello 0 from me on hosts")
}

func TestARestartedWinnerAssertsForItsStaleOutput(t *testing.T) {
	w := newWorld(t)
	w.adopt(src, down)
	w.data(down, 1)
	w.expect("Assert(S,G) 110/20 on down")
	w.assertSG("d1", 110, 30)
	w.expectEntry("src>down")
	w.assertSG("d1", 110, 10)
	w.expectEntry("src>")
}

func TestAStaleOutputOfTheSharedTreeGivesWay(t *testing.T) {
	for name, c := range map[string]struct {
		event func(*world)
		entry string
	}{
		"Assert(*,G)":         {func(w *world) { w.assertRPT("d1", "S2", 120, 99) }, "up>hosts"},
		"Assert(S,G)":         {func(w *world) { w.assertSG("d1", 120, 99) }, "up>hosts"},
		"AssertCancel":        {func(w *world) { w.assertCancel("d1", "S") }, "up>down,hosts"},
		"an Assert, once won": {func(w *world) { w.tell("d2", "Join(*,G)"); w.assertRPT("d1", "S", 120, 99) }, "up>down,hosts"},
	} {
		w := newWorld(t)
		w.adopt(up, down, hosts)
		c.event(w)
		equal(t, name, w.entry(), c.entry)
	}
}

func TestStaleOutputsObeyTheFilters(t *testing.T) {
	none := config.NewPrefixList()
	const routers, listeners, hold = 3250 * time.Millisecond, 10500 * time.Millisecond, 70 * time.Second
	for name, c := range map[string]struct {
		change func(*config.Config, *config.Interface)
		lasts  time.Duration
	}{
		"mld_groups":           {func(_ *config.Config, i *config.Interface) { i.MLDGroups = none }, routers},
		"mld_sources":          {func(_ *config.Config, i *config.Interface) { i.MLDSources = none }, routers},
		"mld_groups, passive":  {func(_ *config.Config, i *config.Interface) { i.MLDGroups, i.Passive = none, true }, 0},
		"join_groups":          {func(_ *config.Config, i *config.Interface) { i.JoinGroups = none }, listeners},
		"join_sources, no MLD": {func(_ *config.Config, i *config.Interface) { i.JoinSources, i.MLD = none, false }, 0},
		"neighbors":            {func(_ *config.Config, i *config.Interface) { i.Neighbors = none }, listeners},
		"no MLD":               {func(_ *config.Config, i *config.Interface) { i.MLD = false }, hold},
		"rp.sources": {func(c *config.Config, _ *config.Interface) {
			c.RP.Enabled, c.RP.Addresses, c.RP.Sources = true, []netip.Addr{addr("RP")}, none
		}, listeners},
	} {
		w := newWorld(t, func(cfg *config.Config) { c.change(cfg, &cfg.Interfaces[hosts-up]) })
		if w.cfg.RP.Enabled {
			w.own("RP")
		}
		w.adopt(src, hosts)
		if name == "neighbors" {
			w.hello("hLow")
		}
		var took time.Duration
		if ended := func() bool { return w.entry() != "src>hosts" }; !ended() {
			took, _ = w.waitUntil(time.Hour, ended)
		}
		equal(t, name, took, c.lasts)
	}
}

// Until it has an upstream neighbor, the new process could not answer the winner.
func TestAnOutputThatGaveWayStaysAwayWhenAListenerIsHeard(t *testing.T) {
	for _, assert := range []func(*world){func(w *world) { w.assertRPT("d1", "S", 120, 99) }, func(w *world) { w.assertSG("d1", 120, 99) }} {
		w := newWorld(t)
		w.goodbye("u1")
		w.adopt(up, down, hosts)
		assert(w)
		w.listen(down, "*", "G")
		w.expectEntry("up>hosts")
	}
}

func TestARestartSaysHelloAtOnce(t *testing.T) {
	w := newWorld(t)
	w.step(func() { w.stopOn(down) })
	w.forget()
	w.showHellos = true
	w.step(func() { w.setLink(w.links[down]); w.adopt(src) })
	w.expect("Hello 105 from me on down")
}

func TestTheHoldAllowsForTheAdoptionOfALargeTable(t *testing.T) {
	w := newWorld(t)
	entries := make([]mroute.Entry, adoptedPerSecond)
	for i := range entries {
		entries[i] = mroute.Entry{Flow: manyChannels(i), In: src, Out: []mroute.IfIndex{down}}
		w.kernel.apply(Change{Entry: entries[i]})
	}
	w.step(func() { w.r.Adopt(entries) })
	took, _ := w.waitUntil(time.Hour, func() bool { return !w.r.Totals().Restarting })
	equal(t, "hold", took, 71*time.Second)
}
