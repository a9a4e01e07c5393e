package pim

import (
	"iter"

	"pimd/mroute"
)

// This file holds the macros of sections 4.1.5, 4.5 and 4.6.5. Where the RFC
// has a set of interfaces, a method here says whether one interface is in it.

// starG is the (*,G) state of one interface. It is never written through.
type starG struct {
	*groupLink
	g *group
}

// sg is the state of one source on one interface I, its group's included.
type sg struct {
	*sourceLink
	I    *link
	s    *source
	star starG
}

// The state of an interface that has none.
var (
	noGroupLink  groupLink
	noSourceLink sourceLink
	noAssert     assert
)

func (g *group) at(l *link) starG {
	if gl := g.on(l); gl != nil {
		return starG{gl, g}
	}
	return starG{&noGroupLink, g}
}

func (s *source) at(l *link) sg {
	if sl := s.on(l); sl != nil {
		return sg{sl, l, s, s.group.at(l)}
	}
	return sg{&noSourceLink, l, s, s.group.at(l)}
}

// interfaces yields, in order, every interface with state of the source or its group.
func (s *source) interfaces() iter.Seq[sg] {
	return func(yield func(sg) bool) {
		own, shared := s.links, s.group.links
		for len(own) > 0 || len(shared) > 0 {
			i := sg{&noSourceLink, nil, s, starG{&noGroupLink, s.group}}
			if len(own) > 0 && (len(shared) == 0 || compareLinks(own[0].link, shared[0].link) <= 0) {
				i.sourceLink, i.I, own = &own[0], own[0].link, own[1:]
			}
			if len(shared) > 0 && (i.I == nil || i.I == shared[0].link) {
				i.star.groupLink, i.I, shared = &shared[0], shared[0].link, shared[1:]
			}
			if !yield(i) {
				return
			}
		}
	}
}

// notNull reports whether an olist holds any interface.
func (s *source) notNull(olist func(sg) bool) bool {
	for i := range s.interfaces() {
		if olist(i) {
			return true
		}
	}
	return false
}

// joins is joins(*,G). An RP's address without the role roots no tree.
func (i starG) joins() bool {
	return i.join.state() != joinNoInfo && i.g.takesAnySource() && (i.g.rp == nil || i.g.hasSharedTree())
}

// localReceiverInclude is local_receiver_include(*,G,I).
func (i starG) localReceiverInclude() bool { return i.listener && i.g.takesAnySource() }

// pimInclude is pim_include(*,G).
func (i starG) pimInclude() bool {
	return i.localReceiverInclude() && (i.link.iAmDR() && !i.lostAssert() || i.assert.won())
}

// lostAssert is lost_assert(*,G,I).
func (i starG) lostAssert() bool { return i.assert.lost() && i.g.rpfInterface() != i.link }

// immediateOlist is immediate_olist(*,G).
func (i starG) immediateOlist() bool { return (i.joins() || i.pimInclude()) && !i.lostAssert() }

// joins is joins(S,G).
func (i sg) joins() bool { return i.join.state() != joinNoInfo }

// prunes is prunes(S,G,rpt). A source that join_sources refuses counts as pruned.
func (i sg) prunes() bool { return i.rpt.pruned() || !i.I.settings.JoinSources.Allows(i.s.addr) }

// pimInclude is pim_include(S,G). A proxy's upstream link wants every source from below.
func (i sg) pimInclude() bool {
	return i.upward || i.interest == mroute.Include && (i.I.iAmDR() && !i.lostAssert() || i.assert().won())
}

// pimExclude is pim_exclude(S,G), given pim_include(*,G), whose other terms it
// shares. A source that mld_sources refuses counts as excluded.
func (i sg) pimExclude() bool {
	return i.interest == mroute.Exclude || !i.I.settings.MLDSources.Allows(i.s.addr)
}

// lostAssertRPT is lost_assert(S,G,rpt,I).
func (i sg) lostAssertRPT() bool {
	return i.assert().lost() && i.s.group.rpfInterface() != i.I && (i.s.rpfInterface() != i.I || !i.s.spt)
}

// lostAssert is lost_assert(S,G,I).
func (i sg) lostAssert() bool {
	return i.assert().lost() && i.s.rpfInterface() != i.I && i.assert().winnerMetric().betterThan(i.sptAssertMetric())
}

// wantedOnSharedTree is the term that inherited_olist(S,G,rpt), CouldAssert
// and AssertTrackingDesired share: (joins(*,G) (-) prunes(S,G,rpt)) (+)
// (pim_include(*,G) (-) pim_exclude(S,G)) (-) lost_assert(*,G).
func (i sg) wantedOnSharedTree() bool {
	return (i.star.joins() && !i.prunes() || i.star.pimInclude() && !i.pimExclude()) &&
		!i.star.lostAssert() && !i.s.denied
}

// immediateOlist is immediate_olist(S,G).
func (i sg) immediateOlist() bool { return (i.joins() || i.pimInclude()) && !i.lostAssert() }

// inheritedOlistRPT is inherited_olist(S,G,rpt).
func (i sg) inheritedOlistRPT() bool { return i.wantedOnSharedTree() && !i.lostAssertRPT() }

// inheritedOlist is inherited_olist(S,G).
func (i sg) inheritedOlist() bool {
	return (i.inheritedOlistRPT() || i.joins() || i.pimInclude() || i.wonListeners()) && !i.lostAssert()
}

// onlyOnSourceTree is inherited_olist(S,G) (-) inherited_olist(S,G,rpt).
func (i sg) onlyOnSourceTree() bool { return i.inheritedOlist() && !i.inheritedOlistRPT() }

// wonListeners is not in the RFC, whose (S,G) Assert winner serves only hosts
// that name S. If the winner was joined for the sake of the loser's shared tree,
// the loser's Prune(S,G,rpt) would end that Join, and the two would take turns for ever.
func (i sg) wonListeners() bool {
	return i.assert().won() && i.star.localReceiverInclude() && !i.pimExclude() && !i.s.denied
}

// hasListeners is the set that CheckSwitchToSpt tests (section 4.2.1).
func (i sg) hasListeners() bool { return i.star.pimInclude() && !i.pimExclude() || i.pimInclude() }

// rpfPrime is RPF'(*,G).
func (g *group) rpfPrime() *neighbor {
	l := g.rpfInterface()
	if l == nil {
		return nil
	}
	if a := &g.at(l).assert; a.lost() {
		return a.winner
	}
	return g.rp.neighbor
}

// rpfPrimeRPT is RPF'(S,G,rpt).
func (s *source) rpfPrimeRPT() *neighbor {
	if sl := s.on(s.group.rpfInterface()); sl != nil && sl.assert().lost() {
		return sl.assert().winner
	}
	return s.group.rpfPrime()
}

// rpfPrime is RPF'(S,G).
func (s *source) rpfPrime() *neighbor {
	l := s.rpfInterface()
	if a := s.at(l).assert(); a.lost() {
		return a.winner
	}
	if l == nil || s.directlyConnected() {
		return nil
	}
	return s.rpf.neighbor
}

// joinDesired is JoinDesired(*,G), and so RPTJoinDesired(G).
func (g *group) joinDesired() bool {
	for i := range g.links {
		if (starG{&g.links[i], g}).immediateOlist() {
			return g.hasSharedTree()
		}
	}
	return false
}

// joinDesired is JoinDesired(S,G). After a restart the olists are incomplete,
// so a Join that was sent stands until the hold ends.
func (s *source) joinDesired() bool {
	return s.notNull(sg.immediateOlist) || s.keepalive.Running() && s.notNull(sg.inheritedOlist) ||
		s.upstream.joined && s.hasStaleOutputs()
}

// unwantedOnSharedTree is inherited_olist(S,G,rpt) == NULL, as far as it is known.
func (s *source) unwantedOnSharedTree() bool {
	return !s.notNull(sg.inheritedOlistRPT) && !s.hasStaleOutputs()
}

// pruneDesired is PruneDesired(S,G,rpt).
func (s *source) pruneDesired() bool {
	return s.group.upstream.joined && (s.unwantedOnSharedTree() || s.spt && s.group.rpfPrime() != s.rpfPrime())
}

// prunedWithJoin reports whether a Join(*,G) carries a Prune(S,G,rpt) (section 4.5.6).
func (s *source) prunedWithJoin() bool {
	if s.spt {
		return s.group.rpfPrime() != s.rpfPrime()
	}
	return s.unwantedOnSharedTree() || s.group.rpfPrime() != s.rpfPrimeRPT()
}

// couldRegister is CouldRegister(S,G), for a group that has an RP to hear it.
// No other router registers an application of ours whose address is not on the link.
func (s *source) couldRegister() bool {
	g, l := s.group, s.rpfInterface()
	return s.directlyConnected() && s.keepalive.Running() && (l.iAmDR() || s.rpf.own && !l.OnLink(s.addr)) &&
		g.hasSharedTree() && !g.proxied() && (g.rp.own || g.rp.link == nil || g.rpfInterface() != nil)
}
