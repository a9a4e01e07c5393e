package pim

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// State is the state of one of the RFC's machines. NoInfo is the empty string.
type State string

// The states of the Join/Prune, Register and Assert machines.
const (
	StateJoin         State = "join"
	StateJoinPending  State = "join-pending"
	StatePrune        State = "prune"
	StatePrunePending State = "prune-pending"
	StateWinner       State = "winner"
	StateLoser        State = "loser"
)

var (
	joinStates     = map[joinState]State{joinJoin: StateJoin, joinPrunePending: StatePrunePending}
	rptStates      = map[rptState]State{rptPrune: StatePrune, rptPrunePending: StatePrunePending}
	assertStates   = map[assertState]State{assertWinner: StateWinner, assertLoser: StateLoser}
	registerStates = map[registerState]State{registerJoin: StateJoin, registerJoinPending: StateJoinPending, registerPrune: StatePrune}
)

// Route is a (*,G), which has no Source, or an (S,G).
type Route struct {
	mroute.Flow
	RP         netip.Addr
	In         mroute.IfIndex
	Upstream   netip.Addr // RPF'
	Out        []mroute.IfIndex
	Downstream []Downstream
	Joined     bool // the upstream machine's state
	SPT        bool // the SPTbit
	RPTPruned  bool // we have pruned the source off the shared tree
	Register   State
	Installed  bool // it has a forwarding entry
	Stale      bool // that entry was adopted at a restart, and is not yet released

	Uptime, NextJoin, Keepalive time.Duration // zero for a timer that is off
}

// Downstream is a route's state on one link.
type Downstream struct {
	IfIndex           mroute.IfIndex
	Listeners         mroute.Interest
	Join, RPT, Assert State
	AssertWinner      netip.Addr
	Expires           time.Duration
}

// Routes yields the routes in the order of [mroute.Flow.Compare], from a given flow on.
func (r *Router) Routes(from mroute.Flow) iter.Seq[Route] {
	return func(yield func(Route) bool) {
		r.tib.groups.AscendGreaterOrEqual(&group{addr: from.Group}, func(g *group) bool {
			first := &source{group: g}
			if g.addr == from.Group {
				first.addr = from.Source
			}
			more := len(g.links) == 0 || first.addr.IsValid() || yield(g.route())
			r.tib.sources.AscendGreaterOrEqual(first, func(s *source) bool {
				more = more && (s.group != g || yield(s.route()))
				return more && s.group == g
			})
			return more
		})
	}
}

// Entry returns what the kernel should hold for a flow, if anything.
func (r *Router) Entry(flow mroute.Flow) (mroute.Entry, bool) {
	if s := r.tib.findSource(flow); s != nil && s.installed.in != nil {
		return s.entry(), true
	}
	return mroute.Entry{}, false
}

// Stats reads the counters of a flow's entry. What a switchover forwarded in its place counts as accepted.
func (r *Router) Stats(flow mroute.Flow) (stats mroute.Stats, err error) {
	if r.readStats != nil {
		stats, err = r.readStats(flow)
	}
	if s := r.tib.findSource(flow); s != nil && err == nil {
		stats = s.withRelayed(stats)
	}
	return stats, err
}

func (s *source) withRelayed(counted mroute.Stats) mroute.Stats {
	if t := s.traffic; t != nil {
		counted.Packets += t.relayedPackets
		counted.Bytes += t.relayedBytes
		counted.WrongInterface -= min(counted.WrongInterface, t.relayedPackets)
	}
	return counted
}

// Entries yields what the kernel should hold, in the same order, from a given flow on.
func (r *Router) Entries(from mroute.Flow) iter.Seq[mroute.Entry] {
	return func(yield func(mroute.Entry) bool) {
		r.tib.sources.AscendGreaterOrEqual(&source{group: &group{addr: from.Group}, addr: from.Source}, func(s *source) bool {
			return s.installed.in == nil || yield(s.entry())
		})
	}
}

func (g *group) treeRoute(flow mroute.Flow, u upstream, since timer.Time) Route {
	r := g.router
	return Route{Flow: flow, RP: g.rpAddress(), Joined: u.joined, NextJoin: r.left(u.joinTimer), Uptime: r.now.Sub(since)}
}

func (l *link) downstreamRow(d downstream, a assert) Downstream {
	row := Downstream{
		IfIndex: l.Index, Join: joinStates[d.state()], Expires: l.router.left(d.deadline()),
		Assert: assertStates[a.state], AssertWinner: a.winner.address(),
	}
	if a.won() {
		row.AssertWinner = l.Address
	}
	return row
}

func (g *group) route() Route {
	row := g.treeRoute(g.flow(), g.upstream, g.since)
	row.In, row.Upstream = g.rpfInterface().index(), g.rpfPrime().address()
	for _, gl := range g.links {
		if g.at(gl.link).immediateOlist() && gl.link != g.rpfInterface() {
			row.Out = append(row.Out, gl.link.Index)
		}
		d := gl.link.downstreamRow(gl.join, gl.assert)
		if gl.listener {
			d.Listeners = mroute.Include
		}
		row.Downstream = append(row.Downstream, d)
	}
	return row
}

func (s *source) route() Route {
	r, row := s.group.router, s.group.treeRoute(s.flow(), s.upstream, s.since)
	row.SPT, row.RPTPruned = s.spt, s.upstreamRPT.state == rptPruned
	row.Register, row.Keepalive = registerStates[s.registerState()], r.left(s.keepalive)
	row.Installed, row.Stale = s.installed.in != nil, s.traffic != nil && s.traffic.stale != nil

	in, out := s.installed.in, s.installed.lists().out
	switch {
	case s.awaitsSourceTree():
		in = s.group.rpfInterface()
		out = s.outputs(in, sg.inheritedOlistRPT)
	case in == nil, s.installed.punt && s.installed.puntOnly:
		in = s.rpfInterface()
		out = s.outputs(in, sg.inheritedOlist)
	}
	row.In, row.Upstream, row.Out = in.index(), s.neighborOn(in).address(), slices.Clone(out)
	for _, sl := range s.links {
		d := sl.link.downstreamRow(sl.join, *sl.assert())
		d.Listeners, d.RPT = sl.interest, rptStates[sl.rpt.state]
		d.Expires = max(d.Expires, r.left(sl.rpt.deadline()))
		row.Downstream = append(row.Downstream, d)
	}
	return row
}

// neighborOn is the upstream router of a flow that comes on in. Both trees may come from one LAN.
func (s *source) neighborOn(in *link) *neighbor {
	if in != s.rpfInterface() || in == s.group.rpfInterface() && !s.upstream.joined && !s.directlyConnected() {
		return s.rpfPrimeRPT()
	}
	return s.rpfPrime()
}
