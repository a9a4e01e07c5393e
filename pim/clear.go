package pim

import (
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// ClearNeighbors forgets the neighbors on a link and returns how many there
// were. A new Generation ID has them repeat their Hellos and Joins.
func (r *Router) ClearNeighbors(index mroute.IfIndex) int {
	l := r.links[index]
	if l == nil {
		return 0
	}
	cleared := len(l.neighbors)
	for len(l.neighbors) > 0 {
		l.neighbors[len(l.neighbors)-1].remove()
	}
	l.electDR()
	l.askForJoins()
	return cleared
}

// ClearRoute forgets what routers and data have told us of a (*,G) or an (S,G), and has the
// routers repeat it. What [Router.SetInterest] has said stays, and makes the route anew at once.
func (r *Router) ClearRoute(flow mroute.Flow) {
	if s := r.tib.findSource(flow); s != nil {
		s.clear()
	} else if g := r.tib.findGroup(flow.Group); g != nil && len(g.links) > 0 && !flow.Source.IsValid() {
		g.clear()
	}
}

func (g *group) clear() {
	for k := range g.links {
		gl := &g.links[k]
		if gl.join.state() != joinNoInfo || gl.assert.won() {
			gl.link.askForJoinsSoon()
		}
		gl.join, gl.assert = downstream{}, assert{}
	}
	g.since = g.router.now
	g.upstream.decreaseTimer(g.since)
	g.touchTree()
}

func (s *source) clear() {
	r := s.group.router
	for k := range s.links {
		sl := &s.links[k]
		if sl.join.state() != joinNoInfo || sl.rpt.state != rptNoInfo || sl.assert().won() {
			sl.link.askForJoinsSoon()
		}
		*sl = sourceLink{link: sl.link, index: sl.index, interest: sl.interest}
	}
	t := s.traffic
	if t != nil {
		t.forgetFirst()
	}
	// Nothing can ask a DR to register again, so an RP remembers a source that it has been pulling.
	if t == nil || !t.native || !s.group.iAmRP() || s.directlyConnected() {
		s.keepalive = timer.Off
	}
	s.traffic, s.spt, s.arriving, s.since = nil, false, false, r.now
	s.upstream.decreaseTimer(r.now)
	s.install(desiredEntry{})
	s.touch()
}

// askForJoinsSoon is askForJoins for many calls in a row, which share a Hello.
func (l *link) askForJoinsSoon() {
	if r := l.router; l.pimEnabled() {
		l.genID = r.rand.Uint32()
		l.hello.trigger(r.now.Add(helloDelay))
		l.touch()
	}
}
