package bfd

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

func TestStateMachine(t *testing.T) {
	for from, next := range map[State][4]State{ // on AdminDown, Down, Init, Up
		AdminDown: {AdminDown, AdminDown, AdminDown, AdminDown},
		Down:      {Down, Init, Up, Down},
		Init:      {Down, Init, Up, Up},
		Up:        {Down, Down, Up, Up},
	} {
		for heard, want := range next {
			s := newSession(1, timing{interval: interval, multiplier: 3})
			s.local.state, s.remote.mine = from, 2
			result := s.receive(control{state: State(heard), mine: 2, multiplier: 3}, timer.Start)
			if s.local.state != want || (result == failed) != (from == Up && State(heard) == Down) {
				t.Errorf("%s on %s gives %s and outcome %d, want %s", from, State(heard), s.local.state, result, want)
			}
		}
	}
}

func TestSilenceFailsAfterTheDetectionTime(t *testing.T) {
	n, a, b := pair(t)
	n.kill(b)
	n.run(b.sent[len(b.sent)-1].at.Add(3 * interval).Sub(n.now))
	n.expectFailures(0, a)
	n.run(time.Millisecond)
	n.expectFailures(1, a)
	if c := a.last(); c.state != Down || c.diagnostic != DetectionTimeExpired || c.yours != 0 || c.desiredMinTx != time.Second {
		t.Errorf("it sends %+v", c)
	}
}

func TestOneWayFailureIsSeenByBoth(t *testing.T) {
	n, a, b := pair(t)
	n.lose = func(p mroute.Packet) bool { return p.Dst == addrA }
	n.run(3*interval + 3*time.Millisecond)
	n.expectFailures(1, a, b)
	if a.row().LastFailure != DetectionTimeExpired || b.row().LastFailure != NeighborSignaledDown {
		t.Errorf("they have %+v and %+v", a.row(), b.row())
	}
}

func TestFailedRouterIsTriedForAWhile(t *testing.T) {
	for outage, back := range map[time.Duration]bool{lingerTime - 5*time.Second: true, lingerTime + 5*time.Second: false} {
		n, a, b := pair(t)
		n.cut()
		n.run(time.Second)
		a.link.Neighbors, b.link.Neighbors = nil, nil
		n.configure(a)
		n.configure(b)
		n.run(outage)
		n.lose = nil
		n.run(2 * time.Second)
		if alive := a.changes[len(a.changes)-1].Alive; alive != back || !back && len(a.Sessions())+len(a.sessions) > 0 {
			t.Errorf("after %s it has %+v and %+v", outage, a.changes, a.Sessions())
		}
	}
}

func TestNeighborWithoutBFDNeverFails(t *testing.T) {
	n := newNetwork(t)
	a := n.pimdA()
	n.run(time.Minute)
	n.expect(Own, Down, a)
	if len(a.changes) > 0 {
		t.Errorf("it reports %+v", a.changes)
	}
	expectPace(t, a.sent, time.Second)
}

func expectPace(t *testing.T, sent []stamped, full time.Duration) {
	t.Helper()
	var gaps []time.Duration
	for i := range sent[1:] {
		gaps = append(gaps, sent[i+1].at.Sub(sent[i].at))
	}
	if least, most := slices.Min(gaps), slices.Max(gaps); least < full*3/4 || most > full*85/100+time.Millisecond || most-least < full/20 {
		t.Errorf("the gaps are from %s to %s, for an interval of %s", least, most, full)
	}
}

func TestSlowerSideSetsThePace(t *testing.T) {
	n, a, b := pair(t)
	b.link.Interval, b.link.Multiplier = 700*time.Millisecond, 5
	n.configure(b)
	n.run(time.Second)
	from := len(a.sent)
	n.run(time.Minute)
	expectPace(t, a.sent[from:], 700*time.Millisecond)
	if a.row().DetectionTime != 3500*time.Millisecond || b.row().DetectionTime != 2100*time.Millisecond {
		t.Errorf("they have %+v and %+v", a.row(), b.row())
	}
	n.expectSteady(a, b)
}

func TestNewIntervalsWaitForTheFinal(t *testing.T) {
	n, a, b := pair(t)
	n.lose = func(p mroute.Packet) bool { c, _ := decode(p.Payload); return c.has(final) }
	a.link.Interval = 200 * time.Millisecond
	n.configure(a)
	n.run(time.Second)
	if c := a.last(); !c.has(poll) || c.desiredMinTx != 200*time.Millisecond || a.row().TxInterval != interval {
		t.Errorf("slowing down, it sends %+v and has %+v", c, a.row())
	}
	n.lose = nil
	n.run(time.Second)
	if a.last().has(poll) || a.row().TxInterval != 200*time.Millisecond {
		t.Errorf("after the Final it has %+v", a.row())
	}
	n.lose = func(p mroute.Packet) bool { c, _ := decode(p.Payload); return c.has(final) }
	a.link.Interval = 20 * time.Millisecond
	n.configure(a)
	n.run(time.Second)
	if a.row().DetectionTime != 600*time.Millisecond {
		t.Errorf("speeding up, it has %+v", a.row())
	}
	n.expectSteady(a, b)
}

func TestNeighborMayAskForSilence(t *testing.T) {
	for name, ask := range map[string]func(*control){
		"Demand mode":            func(c *control) { c.flags = demand },
		"a Min RX Interval of 0": func(c *control) { c.requiredMinRx = 0 },
	} {
		n, a, b := pair(t)
		n.kill(b)
		n.run(time.Millisecond)
		c, before := b.last(), len(a.sent)
		ask(&c)
		for range 20 {
			n.inject(a, c)
			n.run(interval)
		}
		c.flags |= poll
		if n.inject(a, c); len(a.sent) != before+1 || a.last().flags != final {
			t.Errorf("with %s it sent %+v, want only a Final", name, a.sent[before:])
		}
	}
}

func TestClosingIsNoFailure(t *testing.T) {
	for name, links := range map[string][]Link{"BFD off": nil, "neighbor gone": {{Index: ifIndex, Address: addrA, Interval: interval, Multiplier: 3}}} {
		n, a, b := pair(t)
		lost := false
		n.lose = func(p mroute.Packet) bool { // the first AdminDown
			c, _ := decode(p.Payload)
			first := c.state == AdminDown && !lost
			lost = lost || first
			return first
		}
		if n.step(a, func() { a.SetLinks(links) }); a.Quiet() {
			t.Errorf("%s: quiet before the neighbor knows", name)
		}
		n.run(time.Second)
		if !a.Quiet() || len(a.Sessions()) > 0 || len(a.links) != len(links) || a.last().diagnostic != AdministrativelyDown {
			t.Errorf("%s: it has %+v, and last sent %+v", name, a.Sessions(), a.last())
		}
		n.run(time.Minute)
		n.expect(Own, Down, b)
		n.expectFailures(0, a, b)
	}
}

func TestRestartKeepsTheSessionUp(t *testing.T) {
	for name, beside := range map[string]bool{"alone": false, "beside another daemon": true} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			if beside {
				n.start("a", true, addrA, netip.MustParseAddr("fe80::c"))
				n.lose = func(p mroute.Packet) bool { return p.Dst != addrA && p.Dst != addrB }
			}
			a, b := n.pimdA(), n.pimdB()
			n.run(6 * time.Second)
			if n.step(a, a.PrepareRestart); a.Quiet() {
				t.Fatal("quiet before the neighbor has agreed")
			}
			if n.run(5 * time.Millisecond); !a.Quiet() {
				t.Fatal("not quiet after the Final")
			}
			n.kill(a)
			n.run(RestartTime - time.Second)
			a = n.pimdA()
			a.links[ifIndex].remove(a.links[ifIndex].neighbors[0]) // its Hello has yet to come
			n.run(5 * time.Second)
			n.configure(a)
			n.run(2 * lingerTime)
			n.expectSteady(a, b)
			if b.row().DetectionTime != 3*interval || a.row().DetectionTime != 3*interval {
				t.Errorf("they have %+v and %+v", a.row(), b.row())
			}
		})
	}
}

// The next process hears nothing while it listens, and so begins anew.
func TestRestartBesideASlowNeighborIsNoFailure(t *testing.T) {
	n, a, b := pair(t)
	b.link.Interval = 10 * time.Second
	n.configure(b)
	n.run(time.Second)
	n.step(a, a.PrepareRestart)
	n.run(5 * time.Millisecond)
	n.kill(a)
	a = n.pimdA()
	n.run(time.Minute)
	n.expect(Own, Up, a, b)
	n.expectFailures(0, a, b)
}

func TestRestartThatNeverEndsIsAFailure(t *testing.T) {
	n, a, b := pair(t)
	n.step(a, a.PrepareRestart)
	n.run(5 * time.Millisecond)
	n.kill(a)
	n.run(RestartTime + time.Millisecond)
	n.expectFailures(1, b)
}

func TestDiscardedPacketsAreCountedAndChangeNothing(t *testing.T) {
	for name, test := range map[string]struct {
		counter string
		spoil   func(*mroute.Packet)
	}{
		"hop limit":       {"bfd_hop_limit", func(p *mroute.Packet) { p.HopLimit = 254 }},
		"version":         {"bfd_malformed", func(p *mroute.Packet) { p.Payload[0] = 2 << 5 }},
		"cut short":       {"bfd_malformed", func(p *mroute.Packet) { p.Payload = p.Payload[:23] }},
		"short length":    {"bfd_malformed", func(p *mroute.Packet) { p.Payload[3] = 23 }},
		"long length":     {"bfd_malformed", func(p *mroute.Packet) { p.Payload[3] = 25 }},
		"no multiplier":   {"bfd_malformed", func(p *mroute.Packet) { p.Payload[2] = 0 }},
		"multipoint":      {"bfd_unmatched", func(p *mroute.Packet) { p.Payload[1] |= byte(multipoint) }},
		"no sender":       {"bfd_malformed", func(p *mroute.Packet) { clear(p.Payload[4:8]) }},
		"Up with nobody":  {"bfd_malformed", func(p *mroute.Packet) { p.Payload[1] = byte(Up) << 6; clear(p.Payload[8:12]) }},
		"no Auth Section": {"bfd_malformed", func(p *mroute.Packet) { p.Payload[1] |= byte(authenticated) }},
		"authenticated": {"bfd_authentication", func(p *mroute.Packet) {
			p.Payload = append(p.Payload, 1, 4, 1, 'x')
			p.Payload[1], p.Payload[3] = p.Payload[1]|byte(authenticated), 28
		}},
		"another session": {"bfd_unmatched", func(p *mroute.Packet) { p.Payload[8]++ }},
		"a stranger":      {"bfd_unmatched", func(p *mroute.Packet) { p.Src = addrB.Next(); clear(p.Payload[8:12]) }},
	} {
		t.Run(name, func(t *testing.T) {
			n, a, b := pair(t)
			down := b.last()
			down.state = Down
			p := mroute.Packet{IfIndex: ifIndex, Src: addrB, HopLimit: HopLimit, Payload: down.encode()}
			test.spoil(&p)
			n.step(a, func() { a.Receive(p) })
			n.expectSteady(a)
			if a.counts[test.counter] != 1 {
				t.Errorf("it counts %v", a.counts)
			}
			n.cut()
			n.run(time.Second)
			n.expectFailures(1, a)
		})
	}
}

func TestPointToPointPeerMayUseAnySource(t *testing.T) {
	n := newNetwork(t)
	a := n.pimdA()
	a.link.PointToPoint = true
	n.configure(a)
	n.start("b", true, addrB.Next(), addrA)
	n.run(2 * time.Second)
	n.expect(Own, Up, a)
	if len(n.flying) > 0 && n.flying[0].from == a && n.flying[0].Dst != addrB || a.row().Address != addrB {
		t.Errorf("it has %+v", a.row())
	}
}

func TestNewAddressBeginsNewSessions(t *testing.T) {
	n, a, b := pair(t)
	a.link.Address = addrA.Prev()
	b.link.Neighbors = []Neighbor{{Address: a.link.Address}}
	n.configure(a)
	n.configure(b)
	n.run(2 * time.Second)
	n.expect(Own, Up, a, b)
	n.expectFailures(0, a, b)
}
