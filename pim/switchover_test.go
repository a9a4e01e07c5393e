package pim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/test/must"
)

// forwarded returns the numbers of the packets that went out to the hosts, sorted.
func (w *world) forwarded() (numbers []int) {
	for _, text := range w.log {
		var n int
		if _, err := fmt.Sscanf(text, "#%d on", &n); err == nil && strings.HasSuffix(text, "hosts") {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers
}

// Each path keeps its order, and the new one begins with any packet. Every interleaving of the two is tried.
func TestSwitchoverForwardsEachPacketOnce(t *testing.T) {
	const last = 5
	var try func(order []int, nextOld, nextNew int)
	try = func(order []int, nextOld, nextNew int) {
		if nextOld <= last {
			try(append(order, nextOld), nextOld+1, nextNew)
		}
		if nextNew <= last {
			try(append(order, -nextNew), nextOld, nextNew+1)
		}
		if nextOld <= last || nextNew <= last {
			return
		}
		for _, role := range []string{"last hop", "last hop, later", "RP"} {
			w := newWorld(t)
			old := func(n int) { w.data(up, n) }
			if role == "RP" {
				w.becomeRP()
				old = w.register
			}
			w.listen(hosts, "*", "G")
			for i, n := range order {
				if role == "last hop, later" && i > 0 && i-1 == slices.IndexFunc(order, func(n int) bool { return n < 0 }) {
					w.wait(switchoverDisorder)
				}
				if n > 0 {
					old(n)
				} else {
					w.data(src, -n)
				}
			}
			what := fmt.Sprint(role, " after ", order)
			equal(t, what, fmt.Sprint(w.forwarded()), "[1 2 3 4 5]")
			w.wait(time.Second)
			equal(t, "SPTbit of the "+what, w.row("S").SPT, true)
			w.expectEntry("src>hosts")
		}
	}
	for first := 1; first <= last; first++ {
		try([]int{1}, 2, first)
	}
}

func TestSwitchoverPrunesTheSharedTreeOnlyOnceItOwesNothing(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "*", "G")
	w.data(up, 1)
	w.expect("Join(*,G) to u1", "#1 on hosts", "Join(S,G) to s1")
	w.expectEntry("src> punt watch up")
	w.data(src, 3)
	w.data(up, 2)
	w.expect("#3 on hosts", "#2 on hosts")
	w.wait(switchoverDisorder)
	w.data(up, 3)
	w.expect("Prune(S,G,rpt) to u1")
	w.expectEntry("src>hosts")
}

// An RP that is in a switchover itself may forward native packets ahead of earlier Registers.
func TestSwitchoverWaitsForASharedTreeThatIsOutOfOrder(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "*", "G")
	w.data(up, 1)
	w.data(src, 4)
	for _, n := range []int{4, 2, 3} {
		w.data(up, n)
	}
	equal(t, "forwarded", fmt.Sprint(w.forwarded()), "[1 2 3 4]")
}

func TestSwitchoverEndsWhenThePathsNeverMeet(t *testing.T) {
	w := newWorld(t)
	all(listens(hosts, "*"), arrives(up))(w)
	w.data(src, 2)
	w.forget()
	w.expectAfter(time.Second, "Prune(S,G,rpt) to u1")
	w.expectEntry("src>hosts")
}

func TestSwitchoverLeavesTheKernelToWaitForASilentSourceTree(t *testing.T) {
	w := newWorld(t)
	all(listens(hosts, "*"), arrives(up))(w)
	took, _ := w.waitUntil(time.Minute, func() bool { return w.entry() == "up>hosts" })
	equal(t, "patience", took, 5*time.Second)
	w.data(src, 2)
	w.expectEntry("src>hosts")
}

func TestSwitchoverOfIdenticalPacketsLosesNone(t *testing.T) {
	w := newWorld(t)
	// The source sends three alike. The second comes by the new path, and looks like the first.
	all(listens(hosts, "*"), arrives(up), arrives(src), arrives(up), arrives(src), arrives(up))(w)
	equal(t, "packets", len(w.forwarded()), 3)
}

func TestSwitchoverGivesSourceTreeJoinersTheirOwnCopy(t *testing.T) {
	w := newWorld(t)
	all(listens(hosts, "*"), says("d1", "me", longHold, "Join(S,G)"))(w)
	w.forget()
	all(arrives(up), arrives(src))(w)
	w.expect("#1 on hosts", "#1 on down")
}

// Packets 1 and 2 came before the entry, and 3 before the Join. Were 2 sent natively,
// the RP would take 3 to follow, and stop its Register.
func TestADRLeavesNoHoleInTheNativeStream(t *testing.T) {
	w := newWorld(t)
	sourceIsLocal(w)
	flow := flowOf("S", "G")
	w.data(src, 1)
	w.joinPrune("u1", "me", longHold, "Join(S,G)")
	w.forget()
	w.step(func() { w.r.Upcall(mroute.Upcall{Kind: mroute.Miss, Flow: flow, In: src, Packet: datagram(flow, 2)}) })
	w.expect("Register(S,G) #2 to RP")
}

func TestSwitchoversAreLimited(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "*", "G")
	entries := map[string]int{}
	for i := range mroute.MaxAltIns + 3 {
		flow := flowOf(nth("S", i).String(), "G")
		w.arrive(up, flow, datagram(flow, 1))
		entries[w.entryOf(flow)]++
	}
	equal(t, "watched", entries["src> punt watch up"], mroute.MaxAltIns)
	equal(t, "left to the kernel", entries["up>hosts"], 3)
}

func TestTheLedgerIsBounded(t *testing.T) {
	const packets = 10 * switchoverDepth
	var h switchover
	for i := range fingerprint(packets) {
		h.fromOld(1, i)
	}
	equal(t, "bounded", len(h.oldOnly) <= 2*switchoverDepth, true)
	equal(t, "first copy, of a packet switchoverDepth ago", h.fromNew(1, packets-switchoverDepth), false)
}

func TestFingerprintsIgnoreWhatRoutersChange(t *testing.T) {
	a, b := datagram(flowOf("S", "G"), 1), datagram(flowOf("S", "G"), 1)
	b[1], b[7] = 0x30, 3
	equal(t, "with another class and hop limit", fingerprintOf(b), fingerprintOf(a))
	equal(t, "longer", fingerprintOf(append(b, 0)) == fingerprintOf(a), false)
}

// The entry that follows must not punt, or the packets that wait for the daemon would pass for forwarded.
func TestASwitchoverWhoseOldPathEndsSetsTheSPTBit(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	w.listen(hosts, "*", "G")
	w.register(1)
	w.tell("d1", "Join(S,G)")
	w.data(src, 2)
	w.leave(hosts, "*")
	w.forget()
	w.step(func() {
		w.r.Upcall(mroute.Upcall{Kind: mroute.Punted, Flow: flowOf("S", "G"), Packet: datagram(flowOf("S", "G"), 3)})
	})
	w.expect("#3 on down")
	w.expectEntry("src>down")
}

// A trace takes rates from these counts, so they must not fall when the wait ends.
func TestPacketsRelayedWhileTheSourcesTreeIsAwaitedCountAsAccepted(t *testing.T) {
	w, flow := newWorld(t), flowOf("S", "G")
	expect := func(when string, in mroute.IfIndex, packets uint64) {
		t.Helper()
		f := w.r.Flow(flow)
		equal(t, "input "+when, f.In, in)
		equal(t, "input of the route "+when, w.row("S").In, in)
		equal(t, "packets "+when, f.Stats.Packets, packets)
		equal(t, "counters "+when, must.Value(w.r.Stats(flow)), f.Stats)
		equal(t, "rejected "+when, f.Stats.WrongInterface, 0)
	}
	w.listen(hosts, "*", "G")
	w.data(up, 1)
	for _, offset := range []byte{0, 8} {
		fragment := slices.Concat(datagram(flow, 0)[:40], []byte{59, 0, 0, offset | 1, 0, 0, 0, 7}, make([]byte, 8))
		fragment[5], fragment[6] = 16, 44
		w.arrive(up, flow, fragment)
	}
	expect("in the wait", up, 3)
	w.wait(switchoverPatience)
	w.data(up, 2)
	expect("after it", up, 4)
	w.data(src, 3)
	w.data(src, 4)
	equal(t, "packets on the source's tree", w.r.Flow(flow).Stats.Packets, 5)
}
