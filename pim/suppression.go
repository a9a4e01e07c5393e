package pim

// This file holds the "See Join" and "See Prune" events of figures 5, 6 and 7:
// what other routers on a LAN send to our upstream neighbor.

func (q *request) see() {
	g := q.link.router.tib.findGroup(q.flow.Group)
	switch {
	case g == nil:
	case q.tree == treeStarG:
		q.seeStarG(g)
	case q.join:
		q.seeJoin()
	default:
		q.seePrune(g)
	}
}

func (q *request) seeStarG(g *group) {
	if g.upstream.joinedTo(q.link, q.to) {
		g.touch()
		switch {
		case !q.join:
			g.upstream.decreaseTimer(q.link.override())
		case q.rp == g.rpAddress(): // the upstream router drops any other
			q.suppress(&g.upstream)
		}
	}
	if q.join || !q.firstVisit(g) {
		return
	}
	changed := false
	for s := range g.allSources() {
		if s.upstream.joinedTo(q.link, q.to) {
			s.upstream.decreaseTimer(q.link.override())
			changed = true
		}
	}
	if changed {
		g.touchSources()
	}
}

// suppress increases the Join Timer to t_joinsuppress.
func (q *request) suppress(u *upstream) {
	u.increaseTimer(min(q.link.drawJitter().suppressed, q.holdUntil))
}

func (q *request) seeJoin() {
	s := q.link.router.tib.findSource(q.flow)
	switch {
	case s == nil:
		return
	case q.tree == treeSG && s.upstream.joinedTo(q.link, q.to):
		q.suppress(&s.upstream)
	case q.tree == treeSGRPT && s.rpfPrimeRPT().is(q.link, q.to):
		s.upstreamRPT.seeJoin()
	}
	s.touch()
}

// seePrune handles Prune(S,G) and Prune(S,G,rpt), which figures 6 and 7 treat alike.
func (q *request) seePrune(g *group) {
	r := q.link.router
	if r.tib.findSource(q.flow) == nil && !g.upstream.joinedTo(q.link, q.to) {
		return
	}
	s := r.tib.ensureSource(q.from.party(), q.flow)
	if s == nil {
		// With no room to remember the source, a Join(*,G) overrides the Prune as well.
		g.upstream.decreaseTimer(q.link.override())
		g.touch()
		return
	}
	if s.upstream.joinedTo(q.link, q.to) {
		s.upstream.decreaseTimer(q.link.override())
	}
	if s.rpfPrimeRPT().is(q.link, q.to) {
		s.upstreamRPT.seePrune(q.link.override())
	}
}
