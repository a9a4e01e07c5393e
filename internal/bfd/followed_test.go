package bfd

import (
	"net/netip"
	"testing"
	"time"

	"pimd/mroute"
)

func TestFollowsASessionThatWasThereFirst(t *testing.T) {
	for _, every := range []time.Duration{interval, listenForOthers} {
		n := newNetwork(t)
		ours, theirs := n.otherA(), n.otherB()
		ours.link.Interval = every
		n.configure(ours)
		n.run(5 * time.Second)
		a := n.pimdA()
		n.run(time.Minute)
		n.expect(Following, Up, a)
		n.expectSteady(ours, theirs)
		if len(a.sent) > 0 || a.row().DetectionTime != 3*every {
			t.Errorf("it sent %d packets, and has %+v", len(a.sent), a.row())
		}
		n.cut()
		n.run(3*every + 2*time.Millisecond)
		n.expectFailures(1, a)
		n.lose = nil
		n.run(time.Minute)
		n.expect(Following, Up, a)
		n.expectFailures(1, a)
	}
}

// The other daemon starts at each moment of a period, and the neighbor's some time later.
func TestYieldsToADaemonThatStartsLater(t *testing.T) {
	for wait := time.Duration(0); wait < time.Second; wait += 7 * time.Millisecond {
		n, a, b := pair(t)
		n.run(wait)
		ours := n.otherA()
		n.run(3 * time.Second)
		n.expect(Following, Up, a)
		n.expect(Own, Up, b, ours)
		n.otherB()
		n.run(3 * time.Second)
		n.expect(Following, Up, a, b)
		n.run(10 * time.Second)
		n.expectFailures(0, a, b)
	}
}

// A passive daemon has just taken a's port, and b's new daemon asks for a session. Two answers would ruin it.
func TestYieldsToAPassiveDaemonThatIsAskedFirst(t *testing.T) {
	n, a, b := pair(t)
	request := b.last()
	request.state, request.mine, request.yours = Down, request.mine+1, 0
	n.kill(b)
	n.run(10 * time.Millisecond)
	a.isPortTaken = func() bool { return true }
	before := len(a.sent)
	n.inject(a, request)
	n.run(answerTime - time.Millisecond)
	if len(a.sent) > before {
		t.Fatalf("a answered with %+v", a.sent[before:])
	}
	n.run(2 * time.Millisecond)
	if len(a.sent) == before {
		t.Error("a leaves the request unanswered, as the daemon did")
	}
	n.expectFailures(0, a)
}

func TestDaemonThatStartedAMomentAgoIsNotDisturbed(t *testing.T) {
	n := newNetwork(t)
	a := n.pimdA()
	neighbors := a.link.Neighbors
	a.link.Neighbors = nil
	n.configure(a)
	n.run(5100 * time.Millisecond)
	ours, theirs := n.otherA(), n.otherB()
	n.run(50 * time.Millisecond)
	a.link.Neighbors = neighbors
	n.configure(a)
	n.run(time.Minute)
	n.expectSteady(ours, theirs)
	n.expect(Following, Up, a)
}

func TestTakesOverWhenTheDaemonEnds(t *testing.T) {
	n, a, b := pair(t)
	ours := n.otherA()
	n.run(5 * time.Second)
	n.kill(ours)
	n.run(time.Second)
	n.expect(Own, Up, a, b)
	n.expectFailures(0, a, b)
}

func TestDaemonThatDropsItsSessionIsNoFailureOfThePath(t *testing.T) {
	n := newNetwork(t)
	ours, _, a := n.otherA(), n.otherB(), n.pimdA()
	n.run(5 * time.Second)
	ours.links[ifIndex].remove(ours.links[ifIndex].neighbors[0])
	n.run(10 * time.Second)
	n.expect(Own, Up, a)
	n.expectFailures(0, a)
}

func TestFollowedAdminDownIsNoFailure(t *testing.T) {
	for i := range 2 {
		n := newNetwork(t)
		others, a := []*speaker{n.otherA(), n.otherB()}, n.pimdA()
		n.run(5 * time.Second)
		n.expect(Following, Up, a)
		n.step(others[i], func() { others[i].SetLinks(nil) })
		n.run(time.Minute)
		n.expectFailures(0, a)
	}
}

func TestRunsItsOwnSessionBesideADaemonThatHasNone(t *testing.T) {
	n, a, b := pair(t)
	n.lose = func(p mroute.Packet) bool { return p.Dst != addrA && p.Dst != addrB }
	for _, machine := range []*speaker{a, b} {
		n.start(machine.machine, true, machine.link.Address, netip.MustParseAddr("fe80::c"))
	}
	n.run(2 * time.Second)
	n.expect(Listening, Down, a, b) // a passive daemon has its chance
	n.run(listenForOthers + 3*time.Second)
	n.expect(Own, Up, a, b)
	n.expectFailures(0, a, b)
}

func TestFollowsASessionBetweenOtherAddresses(t *testing.T) {
	n := newNetwork(t)
	ours, theirs := n.start("a", true, globalA, globalB), n.start("b", true, globalB, globalA)
	a := n.pimdA()
	n.run(time.Minute)
	n.expect(Following, Up, a)
	if len(a.sent) > 0 {
		t.Errorf("it sent %+v", a.sent)
	}
	// A neighbor that wants a session of the link-local addresses too gets one.
	n.otherB()
	n.run(5 * time.Second)
	n.expect(Own, Up, a)
	n.expectSteady(ours, theirs)
	n.kill(theirs)
	n.run(time.Second)
	n.expectFailures(0, a)
	n.cut()
	n.run(time.Second)
	n.expectFailures(1, a)
}

func TestReplacementThatNeverComesUpIsAFailure(t *testing.T) {
	n, a, b := pair(t)
	n.kill(b)
	n.run(time.Millisecond)
	n.inject(a, control{state: Down, mine: 7, multiplier: 3, desiredMinTx: time.Second, requiredMinRx: interval})
	n.run(replacementTime - time.Millisecond)
	n.expectFailures(0, a)
	n.run(time.Millisecond)
	n.expectFailures(1, a)
}

func TestReplacementThatAuthenticatesIsNoFailure(t *testing.T) {
	n, a, b := pair(t)
	n.kill(b)
	n.run(time.Millisecond)
	n.inject(a, control{state: Down, flags: authenticated, mine: 7, multiplier: 3, desiredMinTx: time.Second})
	n.run(time.Minute)
	n.expect(Own, Down, a)
	n.expectFailures(0, a)
}
