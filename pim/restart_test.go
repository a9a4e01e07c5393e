package pim

import (
	"testing"
	"time"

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
