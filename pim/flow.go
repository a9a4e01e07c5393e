package pim

import (
	"net/netip"
	"time"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/rpmap"
)

// FlowState is this router's part in a flow: all that PIM knows of why it does or does not arrive.
type FlowState struct {
	mroute.Flow
	Mapping rpmap.Result
	OwnsRP  bool // the RP's address is ours

	// RPRefusal says why we are not the RP though we own its address, and Refusal what
	// holds the source back, on RefusedOn if that is set. Each is an [mroute.Event]'s Name, or empty.
	RPRefusal, Refusal string
	RefusedOn          mroute.IfIndex

	ToRP, ToSource ReversePath
	OnSPT          bool // the flow is expected from ToSource
	Downstream     []Receiver

	Registering time.Duration // for how long Registers have gone unanswered
	Stopped     bool          // the RP has stopped our Registers
	Registered  bool          // Registers with data arrive

	In       mroute.IfIndex // of the forwarding entry, if there is one
	Stats    mroute.Stats
	WrongIIF mroute.IfIndex // where packets arrive instead
}

// ReversePath is the RPF information for a source or an RP.
type ReversePath struct {
	Target   netip.Addr
	Hop      mroute.NextHop // zero without a route
	Enabled  bool           // multicast is routed on the hop's interface
	Bounded  bool           // but its scope boundary stops the group
	Proxy    bool           // the hop's interface has mld_proxy, so a Report goes in place of a Join
	Direct   bool           // DirectlyConnected
	Neighbor netip.Addr     // RPF'
	DR       netip.Addr     // of that interface, unless it is us
}

// Receiver is a link that wants a flow.
type Receiver struct {
	IfIndex           mroute.IfIndex
	Listeners, Joined bool // hosts want it; a router does
	Forwarding        bool
	Upstream          bool       // the flow comes from there, and needs no forwarding
	DR                netip.Addr // unless it is us
	LostTo            netip.Addr // the Assert winner
}

// Flow describes a flow, whether or not there is state for it. Its source may be the zero Addr.
func (r *Router) Flow(flow mroute.Flow) FlowState {
	f := FlowState{Flow: flow, Mapping: r.rps.Lookup(flow.Group)}
	rpRefusal := r.role.refusal(f.Mapping.RP, flow.Group)
	g := r.tib.findGroup(flow.Group)
	if g == nil {
		g = &group{router: r, addr: flow.Group, sharedTree: &noSharedTree, origin: f.Mapping.Origin, reason: f.Mapping.Reason, served: rpRefusal == nil}
		if g.rp = r.proxy.rootFor(f.Mapping); f.Mapping.RP.IsValid() {
			g.rp = r.mrib.peek(f.Mapping.RP)
		}
	}
	if g.rp != nil {
		f.OwnsRP, f.ToRP = g.rp.own, g.reversePath(g.rp, g.rpfPrime())
	}
	if f.OwnsRP {
		f.RPRefusal = counterName(rpRefusal)
	}
	if !flow.Source.IsValid() {
		for _, gl := range g.links {
			i := g.at(gl.link)
			f.addReceiver(gl.link, g.rpfInterface(), Receiver{Listeners: gl.listener, Joined: i.joins(), Forwarding: i.immediateOlist()}, gl.assert)
		}
		return f
	}
	s := r.tib.findSource(flow)
	if s == nil {
		s = &source{group: g, addr: flow.Source, rpf: r.mrib.peek(flow.Source)}
		s.denied = s.deniedByRP()
	}
	f.addSource(s)
	return f
}

func counterName(c *report.Counter) string {
	if c == nil {
		return ""
	}
	return c.Name
}

func (g *group) reversePath(p *rpfInfo, n *neighbor) ReversePath {
	l := p.link
	w := ReversePath{Target: p.addr, Enabled: l != nil, Bounded: l != nil && g.within(l) == nil, Direct: p.locality == surelyOnLink, Neighbor: n.address()}
	for i, hop := range p.hops {
		if i == 0 || hop.IfIndex == l.index() {
			w.Hop = hop
		}
	}
	if l.isProxy() && w.Hop.IfIndex != l.Index {
		w.Hop = mroute.NextHop{IfIndex: l.Index}
	}
	w.Proxy = l.isProxy()
	if l != nil && !l.iAmDR() {
		w.DR = l.dr
	}
	return w
}

func (f *FlowState) addReceiver(l, in *link, to Receiver, asserts ...assert) {
	to.IfIndex, to.Upstream = l.Index, l == in
	if !l.iAmDR() {
		to.DR = l.dr
	}
	for _, a := range asserts {
		if a.lost() {
			to.LostTo = a.winner.addr
		}
	}
	if to.Listeners || to.Joined {
		f.Downstream = append(f.Downstream, to)
	}
}

func (f *FlowState) addSource(s *source) {
	const recently = 10 * time.Second
	r, refusal := s.group.router, s.refusal()
	f.Refusal, f.RefusedOn = counterName(refusal.counter), refusal.link.index()
	f.ToSource = s.group.reversePath(s.rpf, s.rpfPrime())
	f.ToSource.Direct = f.ToSource.Direct || s.traffic != nil && s.directlyConnected()
	if l := s.rpfInterface(); s.rpf.own {
		f.ToSource = ReversePath{Target: s.addr, Hop: mroute.NextHop{IfIndex: l.index()}, Enabled: true, Direct: true}
	}
	f.OnSPT = s.spt || f.ToSource.Direct && (s.expectedOnItsLink() || !s.directlyConnected()) || !s.group.hasSharedTree() || s.group.iAmRP() ||
		s.upstream.joined && s.unwantedOnSharedTree()
	in := s.group.rpfInterface()
	if f.OnSPT {
		in = s.rpfInterface()
	}
	for i := range s.interfaces() {
		f.addReceiver(i.I, in, Receiver{
			Listeners: i.upward || i.interest == mroute.Include || i.star.listener && !i.pimExclude(),
			Joined:    i.joins() || i.star.joins() && !i.prunes(), Forwarding: i.inheritedOlist(),
		}, i.star.assert, *i.assert())
	}
	f.In = s.installed.in.index()
	if s.awaitsSourceTree() {
		f.In = s.installed.altIn
	}
	counted, _ := s.stats()
	f.Stats = s.withRelayed(counted)
	f.Stopped = s.registerState() == registerPrune || s.registerState() == registerJoinPending
	t := s.traffic
	if t == nil {
		return
	}
	if s.registerState() == registerJoin {
		f.Registering = max(r.now.Sub(t.registering), 1)
	}
	f.Registered = t.registered != 0 && r.now.Sub(t.registered) < recently
	if last := t.wrongIIF; last.noneAccepted && last.accepted == counted.Packets && r.now.Sub(last.at) < recently && !s.awaitsSourceTree() {
		f.WrongIIF = last.link.Index
	}
}
