package pim

import (
	"net/netip"
	"time"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/rpmap"
)

// Facts are this router's part in a flow, for `pimd why`.
type Facts struct {
	mroute.Flow
	Mapping   rpmap.Result
	OwnsRP    bool
	RPRefusal *report.Counter // why we do not act as the RP whose address we own
	Refusal   Refusal         // of the source

	ToRP, ToSource Way
	OnSPT          bool // the flow is expected from ToSource
	Downstream     []Receiver

	Registering time.Duration // for how long Registers have gone unanswered
	Stopped     bool          // the RP has stopped our Registers
	Registered  bool          // Registers with data arrive

	Incoming string // of the kernel's entry, if there is one
	Stats    mroute.Stats
	Stray    string // where packets arrive instead
}

// Way is the reverse path to a source or an RP.
type Way struct {
	Target   netip.Addr
	Hop      mroute.NextHop // zero without a route
	Enabled  bool           // multicast is routed on the hop's interface
	Bounded  bool
	Direct   bool
	Neighbor netip.Addr
	DR       netip.Addr // of that interface, unless it is us
}

// Receiver is an interface that wants the flow.
type Receiver struct {
	Interface         string
	Listeners, Joined bool
	Forwarding        bool
	Upstream          bool       // the flow comes from there, and needs no forwarding
	DR                netip.Addr // unless it is us
	LostTo            netip.Addr // the Assert winner
}

// Sources returns up to limit of the sources of a group that there is state for.
func (r *Router) Sources(group netip.Addr, limit int) (sources []netip.Addr) {
	if g := r.findGroup(group); g != nil {
		for s := range r.sourcesOf(g) {
			if sources = append(sources, s.addr); len(sources) == limit {
				break
			}
		}
	}
	return sources
}

// Facts gathers what is known of a flow, whose source may be the zero Addr. It leaves no state behind.
func (r *Router) Facts(flow mroute.Flow) Facts {
	f := Facts{Flow: flow, Mapping: r.rps.Lookup(flow.Group)}
	g := r.findGroup(flow.Group)
	if g == nil {
		g = &group{addr: flow.Group}
		r.setRP(g, f.Mapping)
		defer r.setRP(g, rpmap.Result{})
	}
	if g.rp != nil {
		f.OwnsRP, f.ToRP = g.rp.own, g.way(g.rp, g.rp.link, g.rpfPrime())
	}
	if f.OwnsRP {
		f.RPRefusal = r.refusalAsRP(g.rp.addr, g.addr)
	}
	if !flow.Source.IsValid() {
		for _, gl := range g.links {
			i := g.at(gl.link)
			f.addReceiver(gl.link, g.rpfInterface(), Receiver{Listeners: gl.listener, Joined: i.joins(), Forwarding: i.immediateOlist()}, gl.assert)
		}
		return f
	}
	s := r.findSource(flow)
	if s == nil {
		s = &source{group: g, addr: flow.Source, path: r.pathTo(flow.Source)}
		defer r.releasePath(s.path)
	}
	s.barred = r.bars(s)
	f.Refusal = s.refusal()
	r.addSourceFacts(&f, s)
	return f
}

func (g *group) way(p *path, l *link, n *neighbor) Way {
	w := Way{Target: p.addr, Enabled: l != nil, Bounded: l != nil && g.within(l) == nil, Direct: p.direct, Neighbor: n.address()}
	for i, hop := range p.hops {
		if i == 0 || hop.IfIndex == l.index() {
			w.Hop = hop
		}
	}
	if l != nil && !l.iAmDR() {
		w.DR = l.dr
	}
	return w
}

func (f *Facts) addReceiver(l, in *link, to Receiver, asserts ...assert) {
	to.Interface, to.Upstream = l.Name, l == in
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

func (r *Router) addSourceFacts(f *Facts, s *source) {
	const recently = 10 * time.Second
	f.ToSource = s.group.way(s.path, s.path.link, s.rpfPrime())
	if l := s.rpfInterface(); s.path.own {
		f.ToSource = Way{Target: s.addr, Hop: mroute.NextHop{IfIndex: l.index()}, Enabled: true, Direct: true}
	}
	f.OnSPT = s.spt || f.ToSource.Direct || !s.group.hasSharedTree() || s.group.iAmRP() ||
		s.upstream.joined && s.unwantedOnSharedTree()
	in := s.group.rpfInterface()
	if f.OnSPT {
		in = s.rpfInterface()
	}
	for i := range s.interfaces() {
		f.addReceiver(i.I, in, Receiver{
			Listeners: i.interest == mroute.Include || i.star.listener && !i.pimExclude(),
			Joined:    i.joins() || i.star.joins() && !i.prunes(), Forwarding: i.inheritedOlist(),
		}, i.star.assert, i.assert)
	}
	f.Incoming = s.installed.in.name()
	f.Stats, _ = r.stats(s)
	f.Stopped = s.register.state == registerPrune || s.register.state == registerJoinPending
	t := s.traffic
	if t == nil {
		return
	}
	if s.register.state == registerJoin {
		f.Registering = max(r.now.Sub(t.registering), 1)
	}
	f.Registered = t.registered != 0 && r.now.Sub(t.registered) < recently
	if last := t.stray; last.starved && last.accepted == f.Stats.Packets && r.now.Sub(last.at) < recently {
		f.Stray = last.link.Name
	}
}
