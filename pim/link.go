package pim

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// link is an interface that multicast is routed on.
type link struct {
	timer.Slot
	mroute.Link
	settings *config.Interface
	address  netip.Addr // the primary address
	gone     bool
	dirty    bool

	hello     helloTimers
	genID     uint32
	neighbors []*neighbor              // by address
	secondary map[netip.Addr]*neighbor // section 4.3.4
	parted    parted
	dr        netip.Addr
	draws     draws

	// What has state here or may be reached through here, so that a change to
	// the link visits nothing else.
	groups  set[*group]
	sources set[*source]
	paths   set[*path]
	routes  int // charged against limits.routes_per_interface
}

// set is only ever ranged over to mark things dirty, so its order decides nothing.
type set[T comparable] map[T]struct{}

// index returns the interface's number, or zero for no link.
func (l *link) index() mroute.IfIndex {
	if l == nil {
		return 0
	}
	return l.Index
}

func (l *link) speaks() bool { return l.settings.PIM && !l.settings.Passive && !l.gone }

func (l *link) about(flow mroute.Flow, peer netip.Addr) report.About {
	return report.About{IfIndex: l.index(), Flow: flow, Peer: peer}
}

// onSubnet returns our address in the subnet that holds addr, if there is one.
func (l *link) onSubnet(addr netip.Addr) (netip.Addr, bool) {
	for _, p := range l.Addrs {
		if p.Contains(addr) {
			return p.Addr(), true
		}
	}
	return netip.Addr{}, false
}

// SetLink starts routing on an interface with address as its primary address,
// or applies what changed about it.
func (r *Router) SetLink(now mroute.Link, address netip.Addr, settings *config.Interface) {
	l := r.links[now.Index]
	if l == nil {
		if slices.Contains(r.linksGone, now.Index) {
			r.settle() // the kernel has dropped it from its entries, which must not seem unchanged
		}
		l = &link{
			Link: now, settings: settings, address: address, genID: r.rand.Uint32(),
			secondary: map[netip.Addr]*neighbor{},
			groups:    set[*group]{}, sources: set[*source]{}, paths: set[*path]{},
		}
		r.links[now.Index] = l
		r.mrib.adopt(l)
	} else {
		r.changeLink(l, now, address, settings)
	}
	switch {
	case !l.speaks():
		l.hello = helloTimers{}
	case !l.hello.periodic.Running():
		l.genID = r.rand.Uint32()
		l.hello = helloTimers{periodic: r.now.Add(r.between(0, helloDelay)), owed: true}
	}
	r.electDR(l)
	r.touchLink(l)
	r.touchPaths(l)
	r.touchRoutes(l)
}

// changeLink tells the neighbors what they must know at once (section 4.3.1).
func (r *Router) changeLink(l *link, now mroute.Link, address netip.Addr, settings *config.Interface) {
	spoke, old := l.speaks(), l.settings
	if spoke && (!settings.PIM || settings.Passive) {
		r.leaveLink(l)
	} else if spoke && address != l.address {
		r.sendGoodbye(l)
	}
	news := address != l.address || !slices.Equal(now.Addrs, l.Addrs) ||
		settings.DRPriority != old.DRPriority || settings.HelloInterval != old.HelloInterval ||
		settings.PropagationDelay != old.PropagationDelay || settings.OverrideInterval != old.OverrideInterval
	l.Link, l.address, l.settings = now, address, settings
	for _, n := range slices.Clone(l.neighbors) {
		if !l.speaks() || !n.allowedBy(settings.Neighbors) {
			r.removeNeighbor(n)
		}
	}
	if !spoke || !l.speaks() {
		return
	}
	l.hello.periodic = min(l.hello.periodic, r.now.Add(settings.HelloInterval))
	if news {
		l.hello.trigger(r.now)
	}
	if settings.BoundaryScope < old.BoundaryScope || !settings.Neighbors.Equal(old.Neighbors) ||
		!settings.JoinGroups.Equal(old.JoinGroups) || !settings.JoinSources.Equal(old.JoinSources) {
		r.askForJoins(l)
	}
}

// RemoveLink stops routing on an interface. If it is still up, the neighbors are told.
func (r *Router) RemoveLink(index mroute.IfIndex, up bool) {
	l := r.links[index]
	if l == nil {
		return
	}
	if up && l.speaks() {
		r.leaveLink(l)
	}
	l.gone, r.linksGone = true, append(r.linksGone, index)
	delete(r.links, index)
	r.linkTimers.Set(l, timer.Off)
	for _, n := range slices.Clone(l.neighbors) {
		r.removeNeighbor(n)
	}
	r.mrib.orphan(l)
	r.touchPaths(l)
	r.touchRoutes(l)
}

// leaveLink says goodbye, after the Prunes that nobody would accept later.
func (r *Router) leaveLink(l *link) {
	r.settle()
	prune := func(u upstream, g *group, t tree, addr netip.Addr) {
		if u.neighbor != nil && u.neighbor.link == l {
			r.send(sends{prune: u.neighbor}, g, t, addr)
		}
	}
	for p := range l.paths { // the outbox sorts
		for _, s := range p.sources {
			prune(s.upstream, s.group, treeSG, s.addr)
		}
		if p.rp != nil {
			for _, g := range p.rp.groups {
				prune(g.upstream, g, treeStarG, g.joinedRP)
			}
		}
	}
	r.flushJoinPrunes()
	r.sendGoodbye(l)
}

// touchRoutes marks everything that has state on the link.
func (r *Router) touchRoutes(l *link) {
	for g := range l.groups {
		r.touchTree(g)
	}
	for s := range l.sources {
		r.touchSource(s)
	}
}

// touchPaths marks everything whose RPF interface the link is or could be.
func (r *Router) touchPaths(l *link) {
	for p := range l.paths {
		r.choose(p)
		r.touchUsers(p)
	}
}

func (r *Router) sortedLinks() []*link {
	return slices.SortedFunc(maps.Values(r.links), func(a, b *link) int { return cmp.Compare(a.Index, b.Index) })
}
