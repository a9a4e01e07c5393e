package pim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
	"pimd/pim/wire"
)

const greeting = "Hello 105 from me on hosts"

// freshLink leaves the router with the hosts' link alone, which has just come up.
func freshLink(t *testing.T) *world {
	w := newWorld(t)
	w.step(func() {
		for index := up; index <= hosts; index++ {
			w.r.RemoveLink(index)
		}
	})
	w.showHellos = true
	w.changeLink(hosts, func(*mroute.Link) {})
	return w
}

func (w *world) dr(index mroute.IfIndex) string {
	return nameOf(w.r.Interface(index).DR)
}

func listing(names ...string) func(*wire.Hello) {
	return func(h *wire.Hello) {
		for _, name := range names {
			h.Addresses = append(h.Addresses, addr(name))
		}
	}
}

func TestSection4_3_1_HelloTimer(t *testing.T) {
	w := freshLink(t)
	w.expectAfter(250*time.Millisecond, greeting)
	w.expectAfter(30*time.Second, greeting)
	w.wait(10 * time.Second)

	w.hello("hLow")
	w.expectAfter(250*time.Millisecond, greeting)
	w.hello("hLow")
	w.expectAfter(19750*time.Millisecond, greeting) // the period is undisturbed
	w.hello("hLow", restarted)
	w.expectAfter(250*time.Millisecond, greeting)
}

func TestSection4_3_1_Options(t *testing.T) {
	w := newWorld(t)
	w.configure(on(src, func(i *config.Interface) { i.DRPriority, i.HelloInterval = 7, 3*time.Second }))
	got := sentOf[*wire.Hello](w)[0]
	equal(t, "Hello", fmt.Sprint(got), fmt.Sprint(&wire.Hello{
		Holdtime: 11, HasHoldtime: true, DRPriority: 7, HasDRPriority: true, GenerationID: got.GenerationID, HasGenerationID: true,
		LANPruneDelay: wire.LANPruneDelay{Propagation: 500 * time.Millisecond, Override: 2500 * time.Millisecond}, HasLANPruneDelay: true,
		Addresses: []netip.Addr{addr("2001:db8:5::1")},
	}))
}

func TestSection4_3_1_ANewGenIDForEachStart(t *testing.T) {
	w := freshLink(t)
	w.wait(time.Minute)
	w.configure(on(hosts, func(i *config.Interface) { i.PIM = false }))
	before := sentOf[*wire.Hello](w)
	w.forget()
	w.dice = shortest
	w.configure(on(hosts, func(i *config.Interface) { i.PIM = true }))
	equal(t, "the same while running", before[0].GenerationID, before[1].GenerationID)
	equal(t, "the same after a start", sentOf[*wire.Hello](w)[0].GenerationID == before[0].GenerationID, false)
}

func TestSection4_3_1_HelloPrecedesJoinAndAssert(t *testing.T) {
	w := freshLink(t)
	w.route("RP", 1, 1, via("hLow"))
	w.listen(hosts, "*", "G")
	w.hello("hLow")
	w.expect(greeting, "Join(*,G) to hLow")

	w = newWorld(t)
	w.tell("d1", "Join(*,G)")
	w.forget()
	w.showHellos = true
	w.hello("dHigh")
	w.assertRPT("dHigh", "*", 200, 200)
	w.expect("Hello 105 from me on down", "Assert(*,G) rpt 120/30 on down")
}

func TestSection4_3_1_ChangesAreAnnouncedAtOnce(t *testing.T) {
	const goodbye = "Hello 0 from me on hosts"
	addresses := func(list ...string) script {
		return func(w *world) { w.changeLink(hosts, func(l *mroute.Link) { l.Addrs = prefixes(list...) }) }
	}
	for name, c := range map[string]struct {
		change script
		sent   []string
	}{
		"primary address":   {addresses("fe80::7/64"), []string{goodbye, "Hello 105 from fe80::7 on hosts"}},
		"secondary address": {addresses("2001:db8:4::1/64", "fe80::100/64"), []string{greeting}},
		"nothing":           {addresses("fe80::100/64"), nil},
		"passive":           {func(w *world) { w.configure(on(hosts, func(i *config.Interface) { i.Passive = true })) }, []string{goodbye}},
		"removed":           {func(w *world) { w.step(func() { w.stopOn(hosts) }) }, []string{goodbye}},
		"already down":      {func(w *world) { w.step(func() { w.r.RemoveLink(hosts) }) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.showHellos = true
			c.change(w)
			w.expect(c.sent...)
		})
	}
}

func TestSection4_3_1_PrunesPrecedeTheGoodbye(t *testing.T) {
	for _, leave := range []script{
		func(w *world) { w.step(func() { w.stopOn(up) }) },
		func(w *world) { w.configure(on(up, func(i *config.Interface) { i.Passive = true })) },
	} {
		w := newWorld(t)
		w.listen(hosts, "*", "G")
		w.forget()
		w.showHellos = true
		leave(w)
		w.expect("Prune(*,G) to u1", "Hello 0 from me on up")
	}
}

func TestSection4_3_2_NeighborLivenessTimer(t *testing.T) {
	for want, change := range map[time.Duration]func(*wire.Hello){
		40 * time.Second:  holding(40),
		105 * time.Second: func(h *wire.Hello) { h.HasHoldtime = false },
		24 * time.Hour:    holding(wire.HoldForever),
	} {
		w := newWorld(t)
		w.hello("hHigh", holding(500))
		w.hello("hHigh", change)
		took, _ := w.waitUntil(24*time.Hour, func() bool { return w.dr(hosts) == "me" })
		equal(t, "life", took, want)
		w.goodbye("hHigh")
		equal(t, "neighbors after a goodbye", len(w.r.Neighbors(hosts)), 0)
	}
}

func TestSection4_3_2_DRElection(t *testing.T) {
	const absent = -1
	for _, c := range []struct {
		low, me, high int64 // priorities, in the order of the addresses
		want          string
	}{
		{1, 1, 1, "hHigh"}, {1, 1, 0, "me"}, {2, 1, 1, "hLow"}, {2, 2, 1, "me"}, {0, 0, 0, "hHigh"},
		{1<<32 - 1, 1, 1 << 31, "hLow"}, {absent, 9, 0, "hHigh"}, {9, 5, absent, "hHigh"},
	} {
		w := newWorld(t, on(hosts, func(i *config.Interface) { i.DRPriority = uint32(c.me) }))
		for name, priority := range map[string]int64{"hLow": c.low, "hHigh": c.high} {
			w.hello(name)
			w.hello(name, func(h *wire.Hello) { h.DRPriority, h.HasDRPriority = uint32(priority), priority != absent })
		}
		equal(t, fmt.Sprint("DR of ", c), w.dr(hosts), c.want)
	}
}

func TestSection4_3_2_OnlyTheDRServesHosts(t *testing.T) {
	w := newWorld(t)
	w.hello("hHigh", holding(10))
	w.listen(hosts, "*", "G")
	w.expectAfter(10*time.Second, "Join(*,G) to u1")
	w.hello("hHigh")
	w.expect("Prune(*,G) to u1")
	w.configure(on(hosts, func(i *config.Interface) { i.DRPriority = 2 }))
	w.expect("Join(*,G) to u1")
}

func TestSection4_3_3_LANPruneDelay(t *testing.T) {
	const ms = time.Millisecond
	type delay = wire.LANPruneDelay
	quick, tracking := &delay{Propagation: ms, Override: ms}, &delay{Tracking: true}
	for name, c := range map[string]struct {
		neighbors                     [3]*delay
		pending, override, suppressed time.Duration
	}{
		"one lacks the option": {[3]*delay{tracking, tracking, nil}, 3000 * ms, 2500 * ms, 84 * time.Second},
		"ours are the largest": {[3]*delay{quick, quick, quick}, 300 * ms, 200 * ms, 84 * time.Second},
		"the largest of each":  {[3]*delay{{Propagation: 900 * ms}, {Override: 4000 * ms}, quick}, 4900 * ms, 4000 * ms, 84 * time.Second},
		"some can track":       {[3]*delay{tracking, quick, tracking}, 300 * ms, 200 * ms, 84 * time.Second},
		"all can track":        {[3]*delay{tracking, tracking, tracking}, 300 * ms, 200 * ms, 60 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, on(up, func(i *config.Interface) { i.PropagationDelay, i.OverrideInterval = 100*ms, 200*ms }))
			for i, d := range c.neighbors {
				w.hello(fmt.Sprint("u", i+1), func(h *wire.Hello) {
					if d != nil {
						h.LANPruneDelay, h.HasLANPruneDelay = *d, true
					}
				})
			}
			w.listen(hosts, "*", "G")
			w.tell("u2", "Join(*,G) Prune(*,G)")
			w.expect("Join(*,G) to u1")
			w.expectAfter(c.pending, "Prune(*,G) to me on up")
			w.joinPrune("u2", "u1", 210, "Prune(*,G)")
			w.expectAfter(c.override, "Join(*,G) to u1")
			w.joinPrune("u2", "u1", 210, "Join(*,G)")
			w.expectAfter(c.suppressed, "Join(*,G) to u1")
		})
	}
}

func TestSection4_3_4_AddressList(t *testing.T) {
	const global = "2001:db8:2::7"
	w := newWorld(t)
	w.route("RP", 1, 1, mroute.NextHop{IfIndex: up, Gateway: addr(global)})
	w.listen(hosts, "*", "G")
	w.expect()
	w.hello("u1", listing("u1", global))
	w.expect("Join(*,G) to u1")
	equal(t, "secondary addresses", fmt.Sprint(w.r.Neighbors(up)[0].Secondary), "["+global+"]")

	w.hello("u2", listing(global))
	w.expect("Prune(*,G) to u1", "Join(*,G) to u2")
	w.expectCount(addressConflict, 1)
	w.hello("u1") // it no longer holds what it would give up
	w.expect()
	w.hello("u2", listing("2001:db8:2::8"))
	w.expect("Prune(*,G) to u2")
	w.hello("u2", listing(global))
	w.hello("u2")
	w.expect("Join(*,G) to u2", "Prune(*,G) to u2")
}

func TestSection4_3_4_OurAddressListFitsTheMTU(t *testing.T) {
	w := newWorld(t)
	w.changeLink(hosts, func(l *mroute.Link) {
		l.MTU, l.Addrs = 1280, nil
		for i := range 100 {
			l.Addrs = append(l.Addrs, netip.PrefixFrom(nth("2001:db8:4::1", i), 64))
		}
		l.Addrs = append(l.Addrs, prefixes("fe80::100/64")...)
	})
	equal(t, "addresses", len(sentOf[*wire.Hello](w)[0].Addresses), (1280-40-38)/18)
}

func TestSection6_2_NeighborsList(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "*", "G")
	w.configure(on(up, func(i *config.Interface) { i.Neighbors = except("u1") }))
	w.hello("u1")
	w.expectCount(neighborRefused, 1)
	equal(t, "u1 and u2", fmt.Sprint(w.accepts(up, addr("u1")), w.accepts(up, addr("u2"))), "false true")
	equal(t, "upstream", nameOf(w.row("*").Upstream), "*")
}

func TestAReloadThatAdmitsMoreAsksForJoins(t *testing.T) {
	w := newWorld(t, on(down, func(i *config.Interface) { i.JoinGroups = except("G") }))
	w.tell("d1", "Join(*,G)")
	w.expectCount(joinFiltered, 1)
	w.dice = shortest
	w.configure(on(down, func(i *config.Interface) { i.JoinGroups = except("G2") }))
	equal(t, "GenID", sentOf[*wire.Hello](w)[0].GenerationID, uint32(shortest>>32))
}
