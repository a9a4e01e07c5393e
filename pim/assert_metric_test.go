package pim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/pim/wire"
)

// eachTree runs a test for (S,G) and (*,G), at a transit router with data and zebra's metric.
// x is the tree's name in messages, and the neighbors toward its root begin with n.
func eachTree(t *testing.T, test func(w *world, x, n string, asserts func(from string, metric uint32), ours func(metric string) string)) {
	for source, root := range map[string]string{"S": "S", "*": "RP"} {
		t.Run(root, func(t *testing.T) {
			w, x, n, rpt := newWorld(t, neverSwitch), "("+source+",G)", "s", ""
			if source == "*" {
				n, rpt = "u", "rpt "
			}
			all(routes(root, 110, 20, via(n+"1")), says("d1", "me", longHold, "Join"+x), streams(linkOf[n[0]]))(w)
			w.forget()
			test(w, x, n, func(from string, metric uint32) {
				w.multicast(from, &wire.Assert{Group: addr("G"), Source: addr(source), RPT: source == "*", Preference: 110, Metric: metric})
			}, func(metric string) string { return "Assert" + x + " " + rpt + "110/" + metric + " on down" })
		})
	}
}

func TestSection4_1_5_RPFPrimeIsTheWinnerWhateverItsCost(t *testing.T) {
	eachTree(t, func(w *world, x, n string, asserts func(string, uint32), ours func(string) string) {
		asserts(n+"2", 30)
		w.expect(ours("31"))
		w.expectAfter(2500*time.Millisecond, "Join"+x+" to "+n+"2")
		asserts(n+"2", 40)
		w.expect(ours("41"))
		w.expectAfter(time.Minute, "Join"+x+" to "+n+"2")
	})
}

func TestATrueMetricIsPassedOnUnchanged(t *testing.T) {
	eachTree(t, func(w *world, _, n string, asserts func(string, uint32), ours func(string) string) {
		asserts(n+"2", 19)
		w.expect(ours("20"))
		asserts("d2", 21)
		w.expect(ours("20"))
	})
}

func TestAWinnerThatEchoesOurCostIsLeft(t *testing.T) {
	eachTree(t, func(w *world, x, n string, asserts func(string, uint32), ours func(string) string) {
		asserts(n+"2", 20)
		w.expect(ours("21"))
		asserts(n+"2", 22)
		w.expect("Join" + x + " to " + n + "1")
	})
}

func TestAFormerWinnerIsPrunedWithTheNewOne(t *testing.T) {
	eachTree(t, func(w *world, x, n string, asserts func(string, uint32), _ func(string) string) {
		asserts(n+"2", 10)
		w.wait(3 * time.Second)
		asserts(n+"1", 5)
		w.wait(3 * time.Second)
		w.forget()
		says("d1", "me", longHold, "Prune"+x)(w)
		w.wait(3 * time.Second)
		var pruned []netip.Addr
		for _, msg := range sentOf[*wire.JoinPrune](w) {
			if len(msg.Groups[0].Prunes) > 0 && msg.Upstream != addr("me") {
				pruned = append(pruned, msg.Upstream)
			}
		}
		equal(w.TB, "pruned", fmt.Sprint(pruned), fmt.Sprint([]netip.Addr{addr(n + "1"), addr(n + "2")}))
	})
}

// The route's own next hop echoes our cost only in a routing loop.
func TestARoutingLoopCausesFewAsserts(t *testing.T) {
	eachTree(t, func(w *world, _, n string, asserts func(string, uint32), _ func(string) string) {
		for round := range uint32(100) {
			asserts(n+"1", 20+2*round)
			w.wait(time.Millisecond)
		}
		equal(w.TB, "Asserts", len(sentOf[*wire.Assert](w)), assertBurst)
	})
}

func TestARouterWithoutTheDataWinsNoAssert(t *testing.T) {
	flow := flowOf("S", "SSM")
	for name, state := range map[string]script{
		"none has come":         nothing,
		"its neighbor has gone": func(w *world) { w.arrive(src, flow, datagram(flow, 1)); w.goodbye("s1") },
		"it has stopped coming": func(w *world) { w.arrive(src, flow, datagram(flow, 1)); w.wait(210 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.listen(down, "S", "SSM")
			state(w)
			w.forget()
			w.arrive(down, flow, datagram(flow, 2))
			w.multicast("d2", &wire.Assert{Group: flow.Group, Source: flow.Source, Preference: 200, Metric: 200})
			w.expect()
		})
	}
	t.Run("it has no neighbor toward the RP", func(t *testing.T) {
		w := newWorld(t, neverSwitch)
		w.goodbye("u1")
		w.listen(down, "*", "G")
		w.data(down, 1)
		w.assertRPT("d2", "S", 200, 200)
		w.expect()
	})
}

func TestConfiguredAssertMetrics(t *testing.T) {
	eachTree(t, func(w *world, _, n string, asserts func(string, uint32), ours func(string) string) {
		w.configure(on(down, func(i *config.Interface) { i.AssertMetric = 0 }))
		asserts("d2", 1)
		w.expect(ours("0"))
		w.wait(time.Second)
		asserts(n+"2", 5)
		w.expect(ours("6"))
		w.configure(on(down, func(i *config.Interface) { i.AssertPreference = 111 }))
		equal(w.TB, "preference", sentOf[*wire.Assert](w)[0].Preference, 111)
	})
}

func TestAWinnerThatHearsItsEchoGivesWay(t *testing.T) {
	eachTree(t, func(w *world, _, n string, asserts func(string, uint32), ours func(string) string) {
		asserts("d2", 21)
		w.expect(ours("20"))
		asserts(n+"1", 21)
		equal(w.TB, "preference", sentOf[*wire.Assert](w)[0].Preference, lastResort)
	})
}

func TestAPruneThatWentToAWinnerIsRepeated(t *testing.T) {
	w := newWorld(t)
	w.listenExcept(hosts)
	w.assertSG("u2", 1, 1)
	w.forget()
	w.assertCancel("u2", "S")
	w.expect("Prune(S,G,rpt) to u1")
}
