package pim

import "pimd/internal/base/timer"

// This file is the (*,G) Assert machine (section 4.6.2, figure 9).

// couldAssert is CouldAssert(*,G,I).
func (i starG) couldAssert() bool {
	return (i.joins() || i.pimInclude()) && i.g.rpfInterface() != i.link
}

// assertTrackingDesired is AssertTrackingDesired(*,G,I).
func (i starG) assertTrackingDesired() bool {
	return i.couldAssert() || i.localReceiverInclude() && (i.link.iAmDR() || i.assert.won()) ||
		i.g.rpfInterface() == i.link && i.g.joinDesired()
}

// myAssertMetric is rpt_assert_metric(G,I) where we could assert, else infinite.
func (i starG) myAssertMetric() assertMetric {
	if !i.couldAssert() {
		return infiniteAssertMetric
	}
	if i.g.rp.own {
		return assertMetric{cost{rpt: true}, i.link.address}
	}
	return assertMetric{cost{rpt: true, preference: i.g.rp.preference, metric: i.g.rp.metric}, i.link.address}
}

func (i starG) assertView() assertView {
	return assertView{
		couldAssert: i.couldAssert(), tracking: i.assertTrackingDesired(),
		onRPF: i.g.rpfInterface() == i.link, mine: i.myAssertMetric(),
	}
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
		return a.win(now)
	}
	return assertNothing
}

func (r *Router) receiveAssertStarG(l *link, g *group, h heard) {
	if g.on(l) == nil {
		if g.rpfInterface() != l || !g.upstream.joined {
			return
		}
		r.addGroupLink(g, l)
	}
	r.touchGroup(g)
	i := g.at(l)
	wasLoser, v := i.assert.lost(), i.assertView()
	r.act(i.assert.receiveStarG(r.now, h, v), l, g.flow(), v.mine)
	if !wasLoser && i.assert.lost() {
		r.rec.Event(assertLost, l.about(g.flow(), h.from.addr))
	}
}

// updateAssertsStarG reports whether any machine of the group changed its state.
func (r *Router) updateAssertsStarG(g *group) (changed bool) {
	for k := range g.links {
		i := starG{&g.links[k], g}
		if before := i.assert.state; before != assertNoInfo {
			v := i.assertView()
			r.act(i.assert.update(r.now, v), i.link, g.flow(), v.mine)
			changed = changed || i.assert.state != before
		}
	}
	return changed
}
