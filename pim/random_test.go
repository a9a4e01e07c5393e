package pim

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// randomEvent makes anything happen that the router's owner could pass on.
func (w *world) randomEvent(rng *rand.Rand) {
	neighbor := func() string { return pick(rng, "u1", "u2", "s1", "s2", "d1", "d2", "dHigh", "sHigh", "hLow") }
	n, index := neighbor(), pick(rng, up, src, down, hosts)
	source, group := pick(rng, "S", "S", "S", "S2", "loopback"), pick(rng, "G", "G", "G", "SSM")
	flow, either := flowOf(source, group), flowOf(pick(rng, "*", source), group)
	_, present := w.r.links[index]
	switch kind := rng.IntN(25); {
	case kind < 5 && w.accepts(linkOf[n[0]], addr(n)):
		entry := func() string {
			return pick(rng, " Join(", " Join(", " Prune(") + pick(rng, "*,"+group, source+","+group, source+","+group+",rpt") + ")"
		}
		w.joinPrune(n, pick(rng, "me", "me", neighbor()), pick[uint16](rng, 0, 2, 210), entry()+entry())
	case kind < 8 && w.accepts(linkOf[n[0]], addr(n)):
		cost := pick[uint32](rng, 1, 115, 200, 1<<32-1)
		w.multicast(n, &wire.Assert{Group: flow.Group, Source: either.Source, RPT: rng.IntN(3) == 0, Preference: min(cost, 1<<31-1), Metric: cost})
	case kind < 10 && w.pimEnabled(linkOf[n[0]]):
		w.hello(n, pick(rng, holding(0), holding(5), holding(500), restarted))
	case kind < 14 && present:
		w.arrive(index, flow, datagram(flow, rng.IntN(4)))
	case kind < 16:
		w.step(func() {
			w.want(index, either, pick(rng, mroute.NoInterest, mroute.Include, mroute.Include, mroute.Exclude))
		})
	case kind == 16:
		hops := []mroute.NextHop{via(n), via(neighbor()), onLink(index)}
		w.route(pick(rng, "S", "RP"), pick[uint32](rng, 1, 120), 1, pick(rng, nil, hops[:1], hops[:1], hops[:2], hops[2:])...)
	case kind == 17:
		w.receive(registerOf(pick(rng, "DR", "peer1"), pick(rng, "RP", "loopback"), flow, rng.IntN(4)))
		w.registerStop(pick(rng, "RP", "peer1"), pick(rng, "*", "S", "S2"))
	case kind == 18:
		w.randomChange(rng, index)
	case kind < 21:
		w.step(func() {
			for range 4 {
				w.randomEvent(rng)
			}
		})
	case !w.inStep:
		w.wait(pick(rng, time.Millisecond, time.Second, time.Second, 3*time.Second, 3*time.Second, time.Minute))
	}
}

func (w *world) randomChange(rng *rand.Rand, index mroute.IfIndex) {
	list, groups := pick(rng, config.PrefixList{}, except("S")), pick(rng, config.PrefixList{}, except("G"))
	switch rng.IntN(6) {
	case 0:
		w.step(func() { pick(rng, w.stopOn, w.r.RemoveLink)(index) })
	case 1:
		w.changeLink(index, func(l *mroute.Link) { l.PointToPoint = rng.IntN(2) == 0 })
	case 2:
		w.own(pick(rng, "RP", "RP", "RP2"), "loopback")
	case 3:
		if flow := flowOf("S", "G"); w.r.tib.findSource(flow) == nil {
			w.adopt(index, up+(index+1-up)%4)
			w.kernel.flowing = false
		}
	case 4:
		w.configure(on(index, func(i *config.Interface) {
			i.Passive, i.BoundaryScope, i.JoinSources, i.MLDSources = rng.IntN(4) == 0, pick[uint8](rng, 0, 0, 14), list, list
		}))
	default:
		w.configure(pick(rng, noRP, staticRP("RP"), staticRP("RP"), staticRP("RP2"), anycast, limited(config.Limits{Routes: 3}),
			func(c *config.Config) { c.RP.Sources, c.SPT.Groups = list, groups }))
	}
}

// expectNothingStale recomputes everything. If that has an effect, some event failed to mark what it changed.
func (w *world) expectNothingStale() {
	w.forget()
	before := w.table()
	w.step(func() {
		for _, l := range w.r.sortedLinks() {
			l.touch()
			l.touchRPFs()
		}
		w.r.tib.groups.Ascend(func(g *group) bool { g.touchTree(); return true })
		out := w.r.Settle()
		equal(w, "entries that changed", fmt.Sprint(out.Changes), "[]")
		w.carryOut(out)
	})
	w.expect()
	equal(w, "routes", w.table(), before)
	for _, shared := range []any{noSharedTree, noGroupLink, noSourceLink, noAssert} {
		if !reflect.ValueOf(shared).IsZero() {
			w.Errorf("the shared empty %T was written to", shared)
		}
	}
}

func (w *world) table() string {
	return string(must.Value(json.Marshal(slices.Collect(w.r.Routes(mroute.Flow{})))))
}

func FuzzEventsLeaveNothingStale(f *testing.F) {
	for seed := range uint64(30) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		w, rng := newWorld(t, actsAsRP), rand.New(rand.NewPCG(seed, 0))
		for i := range 200 {
			w.randomEvent(rng)
			w.r.Flow(flowOf(pick(rng, "*", "S", "RP"), "G"))
			if w.expectNothingStale(); t.Failed() {
				t.Fatalf("seed %d, event %d", seed, i)
			}
		}
	})
}
