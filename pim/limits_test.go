package pim

import (
	"fmt"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mroute"
)

// embedded returns a group of the i-th RP.
func embedded(i int) mroute.Flow { return flowOf("*", fmt.Sprintf("ff7e:140:2001:db8:%x::1", 0x100+i)) }

// Each limit is asked for 5 and admits 3: hosts get half, and one party leaves the last of a rate to the others.
func TestLimits(t *testing.T) {
	sends := func(w *world, i int) { w.arrive(src, manySources(i), datagram(manySources(i), 1)) }
	registers := func(w *world, i int) { w.becomeRP(); w.receive(registerOf("DR", "RP", manySources(i), 1)) }
	joins := func(w *world, i int) { w.tell("d1", "Join("+nth("S", i).String()+",G)") }
	listensTo := func(flow func(int) mroute.Flow) func(*world, int) {
		return func(w *world, i int) {
			w.step(func() { equal(w, "granted", w.want(hosts, flow(i), mroute.Include), i < 3) })
		}
	}
	routes := func(w *world) int { return w.r.Totals().Routes }
	for name, c := range map[string]struct {
		limit   config.Limits
		ask     func(w *world, i int)
		stale   func(w *world) int
		counter *report.Counter
	}{
		"routes of neighbors": {config.Limits{Routes: 3}, joins, routes, routeLimit},
		"routes of hosts":     {config.Limits{Routes: 6}, listensTo(manyGroups), routes, routeLimit},
		"routes of senders":   {config.Limits{RoutesPerInterface: 3}, sends, routes, linkRouteLimit},
		"routes of Registers": {config.Limits{RoutesPerInterface: 6}, registers, routes, linkRouteLimit},
		"new flows":           {config.Limits{UpcallRate: 4}, sends, routes, upcallLimit},
		"new Registers":       {config.Limits{RegisterReceiveRate: 4}, registers, routes, registerRecvLimit},
		"embedded RPs": {
			config.Limits{EmbeddedRPs: 6}, listensTo(embedded), func(w *world) int { return w.r.Totals().EmbeddedRPs }, embeddedLimit,
		},
		"Registers sent": {
			config.Limits{RegisterRate: 4}, func(w *world, i int) { sourceIsLocal(w); w.data(src, i) },
			func(w *world) int { return len(w.log) }, registerLimit,
		},
		"neighbors": {
			config.Limits{NeighborsPerInterface: 3},
			func(w *world, i int) { w.hello([]string{"d1", "d2", "d3", "dHigh", "dHigh"}[i]) },
			func(w *world) int { return len(w.r.Neighbors(down)) }, neighborLimit,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, limited(c.limit))
			for i := range 5 {
				c.ask(w, i)
			}
			equal(t, "held", c.stale(w), 3)
			w.expectCount(c.counter, 2)
		})
	}
}

func TestAtALimitWhatIsEstablishedStays(t *testing.T) {
	w := newWorld(t, limited(config.Limits{RoutesPerInterface: 1}))
	w.joinPrune("d1", "me", 10, "Join(S,G)")
	w.tell("d1", "Join(S2,G) Join(S,G)")
	w.listen(hosts, "*", "G2")
	w.wait(30 * time.Second)
	w.expect("Join(S,G) to s1", "Join(*,G2) to u1")

	all(says("d1", "me", longHold, "Prune(S,G)"), after(3))(w)
	w.forget()
	w.tell("d1", "Join(S2,G)")
	w.expect("Join(S2,G) to s1")
}

func TestAtALimitAPruneIsStillOverridden(t *testing.T) {
	w := newWorld(t, limited(config.Limits{Routes: 1}))
	w.listen(hosts, "*", "G")
	w.forget()
	w.joinPrune("u2", "u1", 210, "Prune(S,G,rpt)")
	w.expectAfter(2500*time.Millisecond, "Join(*,G) to u1")
}

func TestTheKernelIsToldToForgetARefusedFlow(t *testing.T) {
	for _, limit := range []config.Limits{{Routes: 1}, {UpcallRate: 1}} {
		w := newWorld(t, limited(limit))
		w.data(src, 1)
		w.step(func() {
			w.r.Upcall(mroute.Upcall{Kind: mroute.Miss, Flow: flowOf("S2", "G"), In: src})
			if c := w.r.outbox.Changes; len(c) != 2 || c[0].Delete || c[0].In != src || len(c[0].Out) > 0 || !c[1].Delete {
				t.Errorf("with %+v the changes are %+v", limit, c)
			}
		})
	}
}
