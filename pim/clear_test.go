package pim

import (
	"testing"
	"time"
)

func TestAClearedRouteIsPrunedAndAskedForAgain(t *testing.T) {
	w := newWorld(t)
	all(says("d1", "me", longHold, "Join(*,G) Join(S,G)"), arrives(src))(w)
	w.forget()
	before := w.r.links[down].genID
	w.dice = shortest
	w.step(func() { w.r.ClearRoute(flowOf("*", "G")); w.r.ClearRoute(flowOf("S", "G")) })
	w.expect("Prune(*,G) to u1", "Prune(S,G) to s1")
	w.expectEntry("none")
	equal(t, "routes", w.r.Totals().Routes, 0)
	w.showHellos = true
	w.expectAfter(helloDelay, "Hello 105 from me on down")
	equal(t, "a new Generation ID", w.r.links[down].genID != before, true)
}

func TestAClearedRouteWithListenersIsMadeAnew(t *testing.T) {
	w := newWorld(t)
	all(listens(hosts, "S"), arrives(src), after(5))(w)
	w.forget()
	w.step(func() { w.r.ClearRoute(flowOf("S", "G")) })
	w.expect("Join(S,G) to s1")
	equal(t, "uptime", w.row("S").Uptime, time.Duration(0))
}
