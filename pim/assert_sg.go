package pim

import (
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// This file is the (S,G) Assert machine (section 4.6.1, figure 8).

// couldAssert is CouldAssert(S,G,I).
func (i sg) couldAssert() bool {
	return i.staleOnSourceTree() || i.s.rpfInterface() != i.I &&
		(i.s.spt && i.wantedOnSharedTree() || (i.s.spt || i.s.arriving) && (i.joins() || i.pimInclude() || i.wonListeners()) || i.joinsBehindWinner())
}

// joinsBehindWinner reports whether a router has joined us while a winner on the RPF interface vouches
// for the data. Action A6 trusts such a winner too, but only if we joined before we heard it.
func (i sg) joinsBehindWinner() bool { return i.joins() && i.s.at(i.s.rpfInterface()).assert().lost() }

// assertTrackingDesired is AssertTrackingDesired(S,G,I).
func (i sg) assertTrackingDesired() bool {
	s, g := i.s, i.s.group
	return i.wantedOnSharedTree() || i.joins() || i.wasOutput() ||
		i.interest == mroute.Include && (i.I.iAmDR() || i.assert().won()) ||
		s.rpfInterface() == i.I && s.joinDesired() ||
		g.rpfInterface() == i.I && g.upstream.joined && !s.spt
}

// sptAssertMetric is spt_assert_metric(S,I).
func (i sg) sptAssertMetric() assertMetric { return assertMetric{i.distance().cost, i.I.Address} }

func (i sg) assertView() assertView {
	v := assertView{
		couldAssert: i.couldAssert(), tracking: i.assertTrackingDesired(), onRPF: i.s.rpfInterface() == i.I,
		joined: i.joins(), distance: i.distance(),
	}
	v.diverted = v.onRPF && i.assert().winner != i.s.rpf.neighbor
	if v.mine = i.star.myAssertMetric(); v.couldAssert {
		v.mine = i.sptAssertMetric()
	}
	return v
}

// receiveSG runs the cells for a received Assert.
func (a *assert) receiveSG(now timer.Time, h heard, v assertView) assertAction {
	acceptable := h.metric().betterThan(v.mine)
	switch {
	case a.lost():
		return a.receiveAsLoser(now, h, v, !h.cost.rpt)
	case a.heir && (h.cost.rpt || a.givesWay(now, h, v)):
	case a.won() && acceptable:
		return a.lose(now, h, v)
	case a.won(), v.couldAssert && !acceptable:
		return a.win(now, v)
	case acceptable && !h.cost.rpt && v.tracking:
		return a.lose(now, h, v)
	}
	return assertNothing
}

// receiveAssertSG reports whether the machine was in, or is now in, another state than NoInfo.
func (l *link) receiveAssertSG(g *group, flow mroute.Flow, h heard) bool {
	r := l.router
	if r.tib.findSource(flow) == nil && (h.cost.rpt || !g.upstream.joined) {
		return false
	}
	s := r.tib.ensureSource(h.from.party(), flow)
	if s == nil {
		return true
	}
	a := s.ensure(l).ensureAssert()
	before, v := a.state, s.at(l).assertView()
	action := a.receiveSG(r.now, h, v)
	l.actOnAssert(action, flow, v.mine)
	if action == assertLeave {
		s.upstream.decreaseTimer(r.now)
	}
	if action == assertYield && before != assertLoser {
		r.rec.Event(assertLost, l.about(flow, h.from.addr))
	}
	// A6. A switchover sets the bit itself, unless this Assert has taken the old path's last output.
	if action == assertYield && before == assertNoInfo && v.onRPF && s.upstream.joined && (!s.switching() || !s.needsBothTrees()) {
		s.setSPTBit()
		s.restartKeepalive(l, r.now) // as the packets would that an Assert implies, for one that is passed on may precede them
	}
	return before != assertNoInfo || a.state != assertNoInfo
}

// updateAsserts reports whether any machine of the source changed its state.
func (s *source) updateAsserts() (changed bool) {
	passOn := s.at(s.rpfInterface()).assert().lost()
	for k := range s.links {
		sl := &s.links[k]
		if before := sl.assert().state; before != assertNoInfo || passOn {
			v := s.at(sl.link).assertView()
			sl.link.actOnAssert(sl.ensureAssert().update(s.group.router.now, v), s.flow(), v.mine)
			changed = changed || sl.assert().state != before
		}
	}
	return changed
}
