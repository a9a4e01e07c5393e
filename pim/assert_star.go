package pim

import "pimd/internal/base/timer"

// This file is the (*,G) Assert machine (section 4.6.2, figure 9).

// couldAssert is CouldAssert(*,G,I), for a router that has a way to get the data.
func (i starG) couldAssert() bool {
	return (i.joins() || i.pimInclude()) && i.g.rpfInterface() != i.link && (i.g.iAmRP() || i.g.rpfPrime() != nil)
}

// assertTrackingDesired is AssertTrackingDesired(*,G,I).
func (i starG) assertTrackingDesired() bool {
	return i.joins() && i.g.rpfInterface() != i.link || i.localReceiverInclude() && (i.link.iAmDR() || i.assert.won()) ||
		i.g.rpfInterface() == i.link && i.g.joinDesired() || i.g.wasOutput(i.link)
}

// myAssertMetric is rpt_assert_metric(G,I) where we could assert, else infinite.
func (i starG) myAssertMetric() assertMetric {
	if !i.couldAssert() {
		return infiniteAssertMetric
	}
	return assertMetric{i.distance().cost, i.link.Address}
}

func (i starG) assertView() assertView {
	v := assertView{
		couldAssert: i.couldAssert(), tracking: i.assertTrackingDesired(), onRPF: i.g.rpfInterface() == i.link,
		joined: i.joins(), distance: i.distance(), mine: i.myAssertMetric(),
	}
	v.diverted = v.onRPF && i.assert.winner != i.g.rp.neighbor
	return v
}

// receiveStarG runs the cells for a received Assert.
func (a *assert) receiveStarG(now timer.Time, h heard, v assertView) assertAction {
	acceptable := h.metric().betterThan(v.mine)
	switch {
	case a.lost():
		return a.receiveAsLoser(now, h, v, h.cost.rpt)
	case !h.cost.rpt:
	case acceptable && (a.won() || v.tracking):
		return a.lose(now, h, v)
	case !acceptable && v.couldAssert:
		return a.win(now, v)
	}
	return assertNothing
}

func (l *link) receiveAssertStarG(g *group, h heard) {
	r := l.router
	if g.on(l) == nil {
		if (g.rpfInterface() != l || !g.upstream.joined) && !g.wasOutput(l) {
			return
		}
		a := r.usage.open(h.from.party()) // no limit applies: the group has its route already
		r.usage.charge(a, routeCount, +1)
		g.addLink(l, a)
	}
	g.touch()
	i := g.at(l)
	wasLoser, v := i.assert.lost(), i.assertView()
	action := i.assert.receiveStarG(r.now, h, v)
	if l.actOnAssert(action, g.flow(), v.mine); action == assertLeave {
		g.upstream.decreaseTimer(r.now)
	}
	if !wasLoser && i.assert.lost() {
		r.rec.Event(assertLost, l.about(g.flow(), h.from.addr))
	}
}

// updateAsserts reports whether any machine of the group changed its state.
func (g *group) updateAsserts() (changed bool) {
	passOn := g.at(g.rpfInterface()).assert.lost()
	for k := range g.links {
		i := starG{&g.links[k], g}
		if before := i.assert.state; before != assertNoInfo || passOn {
			v := i.assertView()
			i.link.actOnAssert(i.assert.update(g.router.now, v), g.flow(), v.mine)
			changed = changed || i.assert.state != before
		}
	}
	return changed
}
