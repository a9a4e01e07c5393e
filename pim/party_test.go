package pim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mroute"
)

func (w *world) heaviest(c *report.Counter) string {
	last := w.rec.Tally(c).Last
	h := w.r.Heaviest(mroute.Event{Name: c.Name, IfIndex: last.IfIndex, Flow: last.Flow, Peer: last.Peer})
	return fmt.Sprintf("%s on %s with %d routes and %d RPs", nameOf(h.Address), linkNames[h.IfIndex], h.Routes, h.EmbeddedRPs)
}

// joinMany has a host ask for flows from and up to, and returns how many it gets.
func (w *world) joinMany(host string, from, to int, flow func(int) mroute.Flow) (granted int) {
	w.step(func() {
		for i := from; i < to; i++ {
			w.interests[hosts] = append(w.interests[hosts], flow(i))
			granted += count(w.r.SetInterestOf(addr(host), hosts, flow(i), mroute.Include))
		}
	})
	return granted
}

func TestHostsLeaveHalfOfEachLimitToTheRoutersUpstream(t *testing.T) {
	for _, c := range []struct {
		limit    config.Limits
		counter  *report.Counter
		heaviest string
	}{
		{config.Limits{Routes: 100}, routeLimit, "hHigh on hosts with 48 routes and 48 RPs"},
		{config.Limits{RoutesPerInterface: 100}, linkRouteLimit, "hHigh on hosts with 48 routes and 48 RPs"},
		{config.Limits{EmbeddedRPs: 100}, embeddedLimit, "hHigh on hosts with 48 routes and 48 RPs"},
	} {
		w := newWorld(t, limited(c.limit))
		equal(t, "granted", w.joinMany("hLow", 0, 2, embedded)+w.joinMany("hHigh", 2, 200, embedded), 50)
		equal(t, "granted later", w.joinMany("hLow", 200, 201, embedded), 0)
		equal(t, "heaviest", w.heaviest(c.counter), c.heaviest)
		w.step(func() { equal(t, "granted elsewhere", w.want(down, embedded(300), mroute.Include), true) })
	}
}

func TestHostsThatSendShareTheirHalfWithThoseThatListen(t *testing.T) {
	w := newWorld(t, limited(config.Limits{RoutesPerInterface: 100}))
	w.joinMany("hLow", 0, 10, manyGroups)
	for i := range 100 {
		w.arrive(hosts, manySources(i), datagram(manySources(i), 1))
	}
	equal(t, "routes", w.r.Totals().Routes, 50)
}

func TestForgedSourcesOnALANOfRoutersLeaveRoomForItsHosts(t *testing.T) {
	w := newWorld(t, limited(config.Limits{RoutesPerInterface: 100}))
	for i := range 100 {
		w.arrive(down, manySources(i), datagram(manySources(i), 1))
	}
	equal(t, "routes", w.r.Totals().Routes, 25)
	w.step(func() { equal(t, "granted", w.want(down, flowOf("*", "G2"), mroute.Include), true) })
}

func TestHostsThatLeaveAndJoinWaitForPrunePending(t *testing.T) {
	w := newWorld(t, limited(config.Limits{RoutesPerInterface: 80}))
	w.joinMany("hLow", 0, 40, manyGroups)
	w.step(func() {
		for i := range 40 {
			w.want(hosts, manyGroups(i), mroute.NoInterest)
		}
	})
	equal(t, "granted at once", w.joinMany("hLow", 40, 80, manyGroups), 30)
	w.wait(2 * releasePeriod)
	equal(t, "granted later", w.joinMany("hLow", 40, 80, manyGroups), 40)
}

func TestANeighborLeavesRoomForTheOthers(t *testing.T) {
	for _, limit := range []config.Limits{{Routes: 200}, {RoutesPerInterface: 200}} {
		w := newWorld(t, limited(limit))
		for i := range 300 {
			w.tell("d1", "Join("+nth("S", i).String()+",G2)")
		}
		w.forget()
		w.tell("d2", "Join(*,G)")
		w.expect("Join(*,G) to u1")
	}
}

func TestNoSenderOfRegistersShutsOthersOut(t *testing.T) {
	subnet := func(i int) string { return fmt.Sprintf("2001:db8:%x::1", 0x1000+i) }
	for name, c := range map[string]struct {
		from, source func(int) string
		honestDR     string
	}{
		"one subnet of a DR": {func(int) string { return "DR" }, func(i int) string { return nth("S", i).String() }, "DR"},
		"forged sources":     {func(int) string { return "DR" }, subnet, "2001:db8:5::3"},
		"forged DRs":         {func(i int) string { return nth("DR", i).String() }, subnet, "2001:db8:6::2"},
	} {
		for _, limit := range []config.Limits{{Routes: 200}, {RoutesPerInterface: 200}, {RegisterReceiveRate: 200}} {
			w := newWorld(t, limited(limit))
			w.becomeRP()
			for i := range 400 {
				w.receive(registerOf(c.from(i), "RP", flowOf(c.source(i), "G2"), 1))
			}
			before := w.r.Totals().Routes
			w.receive(registerOf(c.honestDR, "RP", flowOf("2001:db8:6::9", "G"), 1))
			if after := w.r.Totals().Routes; before >= 200 || after != before+1 {
				t.Errorf("%s, with %+v: %d routes, and then %d", name, limit, before, after)
			}
		}
	}
}

func TestKnownRPsCountAgainstNoLimit(t *testing.T) {
	rp := func(i int) netip.Addr { return addr(fmt.Sprintf("2001:db8:%x::1", 0x100+i)) }
	for name, know := range map[string]func(*world){
		"own address": func(w *world) { w.own(rp(9).String()) },
		"rp.addresses": func(w *world) {
			w.configure(func(c *config.Config) { c.RP.Enabled, c.RP.Addresses = true, []netip.Addr{rp(9)} })
		},
		"static_rp": func(w *world) { w.configure(staticRP(rp(9).String())) },
		"embedded_rp.rps": func(w *world) {
			w.configure(func(c *config.Config) {
				c.EmbeddedRP.RPs = config.NewPrefixList(
					config.PrefixRule{Prefix: netip.PrefixFrom(rp(9), 128)}, config.PrefixRule{Prefix: netip.MustParsePrefix("::/0")})
			})
		},
	} {
		w := newWorld(t, limited(config.Limits{EmbeddedRPs: 2}))
		know(w)
		equal(t, name+" at the limit", w.joinMany("hLow", 0, 10, embedded), 2)

		w = newWorld(t, limited(config.Limits{EmbeddedRPs: 4}))
		w.joinMany("hLow", 9, 10, embedded)
		know(w)
		w.wait(2 * releasePeriod)
		equal(t, "beside "+name+", which was in use", w.joinMany("hLow", 0, 5, embedded), 2)
	}
}

func TestAPartyAloneGetsTheWholeRateAndStarvesNobody(t *testing.T) {
	const perSecond, seconds = 100, 20
	var f fairRate
	flood, honest := party{kind: partyHost, index: 1}, party{kind: partyHost, index: 2}
	w, passed := startWorld(t), 0
	for ms := range 1000 * seconds {
		now := w.now.Add(time.Duration(ms) * time.Millisecond)
		for range 3 {
			passed += count(f.allow(now, perSecond, flood))
		}
		if ms%100 == 99 {
			passed++
			equal(t, fmt.Sprint("allowed at ", ms), f.allow(now, perSecond, honest), true)
		}
	}
	equal(t, fmt.Sprint(passed, " is the rate"), passed >= perSecond*seconds && passed <= perSecond*(seconds+1), true)
}

func (w *world) adoptMany(n int) {
	var entries []mroute.Entry
	for i := range n {
		entries = append(entries, mroute.Entry{Flow: manyChannels(i), In: src, Out: []mroute.IfIndex{down}})
		w.kernel.apply(Change{Entry: entries[i]})
	}
	w.step(func() { w.r.Adopt(entries) })
}

// Several interfaces may have joined them, or a reload may have lowered the limit since.
func TestARestartAdoptsMoreThanALimit(t *testing.T) {
	for _, limits := range []config.Limits{{RoutesPerInterface: 10}, {Routes: 10}} {
		w := newWorld(t, limited(limits))
		w.adoptMany(12)
		equal(t, "entries", len(w.kernel.entries), 12)
	}
}

func TestAnAdoptedRouteIsChargedToWhoeverAsksForIt(t *testing.T) {
	w := newWorld(t, limited(config.Limits{RoutesPerInterface: 10}))
	w.adoptMany(12)
	equal(t, "listeners admitted", w.joinMany("hLow", 0, 13, manyChannels), 12)
	w.arrive(src, flowOf("S", "G"), datagram(flowOf("S", "G"), 1))
	equal(t, "a new flow where they come in", w.r.tib.findSource(flowOf("S", "G")) != nil, true)
}
