package pim

// This file holds the "See Join" and "See Prune" events of figures 5, 6 and 7:
// what other routers on a LAN send to our upstream neighbor.

func (r *Router) overhear(q *request) {
	g := r.findGroup(q.flow.Group)
	switch {
	case g == nil:
	case q.tree == treeStarG:
		r.overhearStarG(q, g)
	case q.join:
		r.overhearJoin(q)
	default:
		r.overhearPrune(q, g)
	}
}

func (r *Router) overhearStarG(q *request, g *group) {
	if g.upstream.joinedTo(q.link, q.to) {
		r.touchGroup(g)
		switch {
		case !q.join:
			g.upstream.decreaseTimer(r.override(q.link))
		case q.rp == g.rpAddress(): // the upstream router drops any other
			r.suppress(q, &g.upstream)
		}
	}
	if q.join {
		return
	}
	for s := range r.sourcesOf(g) {
		if s.upstream.joinedTo(q.link, q.to) {
			s.upstream.decreaseTimer(r.override(q.link))
			r.touchSource(s)
		}
	}
}

// suppress increases the Join Timer to t_joinsuppress.
func (r *Router) suppress(q *request, u *upstream) {
	u.increaseTimer(min(r.draw(q.link).suppressed, q.holdUntil))
}

func (r *Router) overhearJoin(q *request) {
	s := r.findSource(q.flow)
	switch {
	case s == nil:
		return
	case q.tree == treeSG && s.upstream.joinedTo(q.link, q.to):
		r.suppress(q, &s.upstream)
	case q.tree == treeSGRPT && s.rpfPrimeRPT().is(q.link, q.to):
		s.upstreamRPT.seeJoin()
	}
	r.touchSource(s)
}

// overhearPrune handles Prune(S,G) and Prune(S,G,rpt), which figures 6 and 7 treat alike.
func (r *Router) overhearPrune(q *request, g *group) {
	if r.findSource(q.flow) == nil && !g.upstream.joinedTo(q.link, q.to) {
		return
	}
	s := r.ensureSource(q.link, q.flow)
	if s == nil {
		// With no room to remember the source, a Join(*,G) overrides the Prune as well.
		g.upstream.decreaseTimer(r.override(q.link))
		r.touchGroup(g)
		return
	}
	if s.upstream.joinedTo(q.link, q.to) {
		s.upstream.decreaseTimer(r.override(q.link))
	}
	if s.rpfPrimeRPT().is(q.link, q.to) {
		s.upstreamRPT.seePrune(r.override(q.link))
	}
}
