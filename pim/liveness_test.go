package pim

import (
	"testing"
	"time"
)

func TestNeighborFailedMovesTheTreeAtOnce(t *testing.T) {
	w := newWorld(t)
	w.route("S", 1, 1, via("s1"), via("u1"))
	w.listen(hosts, "S", "SSM")
	index, first := bsrHost{w.r}.RPF(addr("S"))
	other := map[string]string{"s1": "u1", "u1": "s1"}[nameOf(first)]
	w.step(func() {
		w.r.NeighborFailed(index, first)
		w.r.NeighborFailed(index, first) // and again, for one that is gone
	})
	equal(t, "entry", w.entryOf(flowOf("S", "SSM")), linkNames[linkOf[other[0]]]+">hosts punt")
}

func TestTriggerHelloSendsTwo(t *testing.T) {
	w := newWorld(t)
	l := w.r.links[hosts]
	w.step(func() { w.r.TriggerHello(hosts) })
	equal(t, "the first is soon", l.hello.triggered.Running() && l.hello.triggered <= w.r.now.Add(helloDelay), true)
	equal(t, "the second is within a second", l.hello.periodic <= w.r.now.Add(time.Second), true)
}
