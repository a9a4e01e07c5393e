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
	router   *Router
	settings *config.Interface
	serial   linkSerial
	gone     bool
	dirty    bool

	hello     helloTimers
	genID     uint32
	neighbors []*neighbor              // by address
	secondary map[netip.Addr]*neighbor // section 4.3.4
	departed  departed
	dr        netip.Addr
	querier   netip.Addr // of MLD, unless it is us
	jitter    jitter

	// What has state here or may be reached through here, so that a change to
	// the link visits nothing else.
	groups   set[*group]
	sources  []*source
	arrivals []*source // whose first packet came here
	rpfs     pathSet

	deniedRouter bool // during the hold of a restart
	released     released
	sweep        sweep
	hopsChanged  bool // a neighbor may have come or gone since the paths chose their next hops
}

// linkSerial numbers links in the order of their start. An index may return, and a serial does not.
type linkSerial uint64

// set is only ever ranged over to mark things dirty, so its order decides nothing.
type set[T comparable] map[T]struct{}

// index returns the interface's number, or zero for no link.
func (l *link) index() mroute.IfIndex {
	if l == nil {
		return 0
	}
	return l.Index
}

func (l *link) pimEnabled() bool { return l.settings.PIM && !l.settings.Passive && !l.gone }

func (l *link) about(flow mroute.Flow, peer netip.Addr) report.About {
	return report.About{IfIndex: l.index(), Flow: flow, Peer: peer}
}

// SetLink takes the present state of any link of the machine, since the addresses of all
// count as the router's own. Multicast is routed on it while it is up, has an
// Address, and the config has settings for it.
func (r *Router) SetLink(info mroute.Link) {
	old := r.devices[info.Index]
	if info.Equal(old) {
		return
	}
	r.devices[info.Index] = info
	if !slices.Equal(old.Addrs, info.Addrs) {
		r.changeAddresses(old.Addrs, info.Addrs)
		defer r.bsr.AddressesChanged(r.now)
	}
	r.applyLink(info)
}

// RemoveLink forgets a link that the machine no longer has.
func (r *Router) RemoveLink(index mroute.IfIndex) {
	r.SetLink(mroute.Link{Index: index})
	delete(r.devices, index)
}

// applyLink starts, changes or stops routing on a link.
func (r *Router) applyLink(info mroute.Link) {
	defer r.mrib.noteExternal(info.Index)
	l, settings := r.links[info.Index], r.cfg.InterfaceFor(info)
	switch {
	case settings == nil || !info.Up || !info.Address.IsValid():
		if l != nil {
			l.stop(info.Up)
		}
		return
	case l != nil:
		l.change(info, settings)
	default:
		r.started++
		l = &link{
			Link: info, router: r, settings: settings, serial: r.started, genID: r.rand.Uint32(),
			secondary: map[netip.Addr]*neighbor{},
			groups:    set[*group]{},
		}
		r.links[info.Index] = l
		r.mrib.adopt(l)
	}
	switch {
	case !l.pimEnabled():
		l.hello = helloTimers{}
	case !l.hello.periodic.Running():
		l.genID = r.rand.Uint32()
		l.hello = helloTimers{periodic: r.now.Add(r.between(0, helloDelay)), pending: true}
	}
	r.proxy.linkChanged(l)
	l.electDR()
	l.touch()
	l.touchRPFs()
	l.touchRoutes()
}

// change tells the neighbors what they must know at once (section 4.3.1).
func (l *link) change(info mroute.Link, settings *config.Interface) {
	r := l.router
	wasEnabled, old := l.pimEnabled(), l.settings
	if wasEnabled && (!settings.PIM || settings.Passive) {
		l.leave()
	} else if wasEnabled && info.Address != l.Address {
		l.sendGoodbye()
	}
	news := info.Address != l.Address || !slices.Equal(info.Addrs, l.Addrs) ||
		settings.DRPriority != old.DRPriority || settings.HelloInterval != old.HelloInterval ||
		settings.PropagationDelay != old.PropagationDelay || settings.OverrideInterval != old.OverrideInterval
	l.Link, l.settings = info, settings
	for _, n := range slices.Clone(l.neighbors) {
		if !l.pimEnabled() || !n.allowedBy(settings.Neighbors) {
			n.remove()
		}
	}
	if !wasEnabled || !l.pimEnabled() {
		return
	}
	l.hello.periodic = min(l.hello.periodic, r.now.Add(settings.HelloInterval))
	if news {
		l.hello.trigger(r.now)
	}
	if settings.BoundaryScope < old.BoundaryScope || !settings.Neighbors.Equal(old.Neighbors) ||
		!settings.JoinGroups.Equal(old.JoinGroups) || !settings.JoinSources.Equal(old.JoinSources) {
		l.askForJoins()
	}
}

// stop ends routing on the link. If it is still up, the neighbors are told.
func (l *link) stop(up bool) {
	r := l.router
	if up && l.pimEnabled() {
		l.leave()
	}
	l.gone = true
	delete(r.links, l.Index)
	r.work.linkTimers.Set(l, timer.Off)
	for _, n := range slices.Clone(l.neighbors) {
		n.remove()
	}
	r.mrib.orphan(l)
	r.proxy.linkChanged(l)
	l.touchRPFs()
	l.touchRoutes()
	l.chooseHops()
}

// leave says goodbye, after the Prunes that nobody would accept later.
func (l *link) leave() {
	r := l.router
	r.work.settle()
	prune := func(u upstream, g *group, t tree, addr netip.Addr) {
		if u.neighbor != nil && u.neighbor.link == l {
			r.outbox.send(u.prunes(), g, t, addr)
		}
	}
	for p := range l.rpfs.all() {
		for _, s := range p.sources {
			prune(s.upstream, s.group, treeSG, s.addr)
		}
		if p.rp != nil {
			for _, g := range p.rp.groups {
				prune(g.upstream, g, treeStarG, g.joinedRP.address())
			}
		}
	}
	r.outbox.flush()
	l.sendGoodbye()
}

func (r *Router) sortedLinks() []*link {
	return slices.SortedFunc(maps.Values(r.links), func(a, b *link) int { return cmp.Compare(a.Index, b.Index) })
}
