package pim

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// This file holds what the two Assert machines of section 4.6 have in common.

type assertState uint8

const (
	assertNoInfo assertState = iota
	assertWinner
	assertLoser
)

// assertAction is what a transition asks of the router.
type assertAction uint8

const (
	assertNothing assertAction = iota
	assertSend                 // A1 and A3
	assertCancel               // A4
	assertYield                // A2 and A6
	assertForget               // A5
	assertLeave                // A5, and a Join at once: nobody forwards until then
)

// assert is the state of either machine on one interface.
type assert struct {
	winner *neighbor  // AssertWinner, when that is not us
	timer  timer.Time // AT
	sent   timer.Time // our last Assert, as the winner
	cost   cost       // of AssertWinnerMetric
	state  assertState
	onRPF  bool // the interface is the RPF interface
	// floor is the worst raised cost that we have had here. A loser prunes, and so forgets the
	// winner upstream. Without this it would take itself for the better router again.
	floor cost
	burst uint8 // how many Asserts we have sent in quick succession
	// crossed says that the winner's Assert came just after one of ours. If it then gives way, it may go
	// by ours, and nobody would forward. So we become its heir: a winner that asserts once it has data again.
	crossed, heir bool
}

// assertView is what the macros say now about one machine.
type assertView struct {
	couldAssert bool
	tracking    bool // AssertTrackingDesired
	onRPF       bool
	joined      bool // by a router on the interface
	diverted    bool // onRPF, and the winner is not the route's next hop
	distance    distance
	mine        assertMetric // my_assert_metric
}

func (v assertView) floor() cost {
	if v.onRPF || !v.distance.raised {
		return cost{}
	}
	return v.distance.cost
}

// heard is a received Assert.
type heard struct {
	from *neighbor
	cost cost
}

func (h heard) metric() assertMetric { return assertMetric{h.cost, h.from.addr} }

func (a *assert) won() bool  { return a.state == assertWinner }
func (a *assert) lost() bool { return a.state == assertLoser }

func (a *assert) winnerMetric() assertMetric { return assertMetric{a.cost, a.winner.addr} }

func (a *assert) lastHeard() timer.Time { return a.timer.Add(-assertTime) }

// sentLately returns the length of the burst that an Assert would now continue.
func (a *assert) sentLately(now timer.Time) uint8 {
	if a.won() && now.Sub(a.sent) < assertRepeat {
		return a.burst
	}
	return 0
}

func (a *assert) win(now timer.Time, v assertView) assertAction {
	burst := min(a.sentLately(now)+1, assertBurst)
	*a = assert{state: assertWinner, cost: v.mine.cost, floor: v.floor(), timer: now.Add(assertTime - assertOverrideInterval), sent: now, burst: burst}
	return assertSend
}

// heardLately reports whether the exchange that made us a loser, or an heir, is still going on.
func (a *assert) heardLately(now timer.Time) bool { return now.Sub(a.lastHeard()) < assertRepeat }

// givesWay reports whether an Assert of that exchange has become worse than ours.
func (a *assert) givesWay(now timer.Time, h heard, v assertView) bool {
	return (a.crossed || a.heir) && a.heardLately(now) && !v.onRPF && h.cost != infiniteCost && h.cost.compare(v.distance.cost) > 0
}

func (a *assert) lose(now timer.Time, h heard, v assertView) assertAction {
	crossed := a.sentLately(now) > 0 || a.crossed && a.heardLately(now)
	*a = assert{state: assertLoser, winner: h.from, cost: h.cost, timer: now.Add(assertTime), onRPF: v.onRPF, floor: v.floor(), crossed: crossed}
	return assertYield
}

func (a *assert) forget() assertAction {
	*a = assert{}
	return assertForget
}

// receiveAsLoser runs the Loser state's cells for a received Assert. ownKind
// says whether its RPT bit is that of the machine.
func (a *assert) receiveAsLoser(now timer.Time, h heard, v assertView, ownKind bool) assertAction {
	if h.from.addr != a.winner.addr {
		if ownKind && h.metric().betterThan(a.winnerMetric()) {
			return a.lose(now, h, v)
		}
		return assertNothing
	}
	switch {
	case ownKind && a.givesWay(now, h, v):
		*a = assert{state: assertWinner, heir: true, floor: a.floor, timer: now.Add(assertTime)}
		return assertNothing
	case h.cost == infiniteCost || v.mine.betterThan(h.metric()):
		return a.forget()
	case ownKind && v.diverted && v.distance.heard.Running() && now.Sub(v.distance.heard) < assertRepeat && h.cost.compare(a.cost) > 0:
		a.forget() // the cost that we passed on has come back, so the winner joins through us
		return assertLeave
	case ownKind:
		return a.lose(now, h, v)
	}
	return assertNothing
}

// dataArrives is the event of a data packet on the interface. If one reaches
// a winner, its Assert went unheard. The next names the source, so the losers'
// (*,G) machines may not see it, and it must not put off their refresh.
func (a *assert) dataArrives(now timer.Time, v assertView) assertAction {
	if v.couldAssert && !a.lost() && a.sentLately(now) == 0 {
		refresh := a.timer
		a.win(now, v)
		a.timer = timer.Earliest(a.timer, refresh)
		return assertSend
	}
	return assertNothing
}

// receiveJoin is the event of a Join addressed to us.
func (a *assert) receiveJoin() {
	if a.lost() {
		a.forget()
	}
}

// update runs the transitions that follow from the macros and the Assert Timer.
func (a *assert) update(now timer.Time, v assertView) assertAction {
	switch {
	case a.heir && v.couldAssert:
		return a.win(now, v)
	case a.heir && !a.timer.Due(now):
		return assertNothing
	case a.won() && !v.couldAssert:
		a.forget()
		return assertCancel
	case a.won() && a.timer.Due(now), a.mustPassOn(now, v):
		return a.win(now, v)
	case !a.lost():
		return assertNothing
	case a.timer.Due(now) || a.winner.gone || !v.tracking || a.onRPF && !v.onRPF,
		v.mine.betterThan(a.winnerMetric()):
		return a.forget()
	}
	a.onRPF, a.floor = v.onRPF, v.floor()
	return assertNothing
}

// mustPassOn reports whether the routers on the interface have yet to hear of an Assert upstream.
func (a *assert) mustPassOn(now timer.Time, v assertView) bool {
	if !v.distance.heard.Running() || !v.couldAssert {
		return false
	}
	return a.state == assertNoInfo && v.joined ||
		a.won() && (a.cost != v.mine.cost || v.distance.heard > a.sent) && a.sentLately(now) < assertBurst
}

// actOnAssert carries out an action of the machine for flow on l.
func (l *link) actOnAssert(action assertAction, flow mroute.Flow, mine assertMetric) {
	r := l.router
	switch {
	case !l.pimEnabled() || action != assertSend && action != assertCancel:
		return
	case action == assertCancel:
		mine = infiniteAssertMetric
	default:
		r.rec.Event(assertWon, l.about(flow, netip.Addr{}))
	}
	msg := wire.Assert{Group: flow.Group, Source: flow.Source, RPT: mine.rpt, Preference: mine.preference, Metric: mine.metric}
	l.multicast(&msg)
	r.rec.Count(assertsSent, l.about(flow, netip.Addr{}))
}

// receiveAssert offers a message to the (S,G) machine, and to the (*,G)
// machine only if the first has no part in it (section 4.6.2).
func (l *link) receiveAssert(p mroute.Packet) error {
	r := l.router
	var msg wire.Assert
	if err := msg.Decode(p.Payload); err != nil {
		return err
	}
	flow := mroute.Flow{Source: msg.Source, Group: msg.Group}
	if !mroute.RoutableGroup(flow.Group) || l.settings.Bounds(flow.Group) || !mroute.RoutableSource(flow.Source) && (flow.Source.IsValid() || !msg.RPT) {
		r.rec.Count(badAssert, l.about(flow, p.Src))
		return nil
	}
	r.work.settle()
	h := heard{l.sender(p.Src), cost{rpt: msg.RPT, preference: msg.Preference, metric: msg.Metric}}
	g := r.tib.findGroup(flow.Group)
	if g == nil || flow.Source.IsValid() && l.receiveAssertSG(g, flow, h) {
		return nil
	}
	// An AssertCancel(S,G) says nothing of the shared tree. Taken for an inferior
	// Assert(*,G), it would change who forwards all the other sources.
	if h.cost != infiniteCost || !flow.Source.IsValid() {
		l.receiveAssertStarG(g, h)
	}
	return nil
}
