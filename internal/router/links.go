package router

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	interfaceUp   report.EventKind = "interface_up"
	interfaceDown report.EventKind = "interface_down"
)

// link is any interface of the machine, whether or not the config names it.
type link struct {
	mroute.Link
	settings *config.Interface // nil unless multicast is to be routed here
	state    api.InterfaceState
	address  netip.Addr // the source of our PIM and MLD messages
	since    timer.Time
}

func (l *link) up() bool { return l != nil && l.state == api.InterfaceUp }

func (r *Router) settingsFor(l mroute.Link) *config.Interface {
	s := r.cfg.Interface(l.Name)
	if s == nil || l.Loopback || !s.PIM && !s.MLD && len(s.StaticJoins) == 0 {
		return nil
	}
	return s
}

// linkLocal returns a link-local address of the link, the current one while it lasts.
func linkLocal(l mroute.Link, current netip.Addr) (chosen netip.Addr) {
	for _, p := range l.Addrs {
		if addr := p.Addr(); addr == current || addr.IsLinkLocalUnicast() && !chosen.IsValid() {
			chosen = addr
		}
	}
	return chosen
}

// Wants returns a link's settings if multicast can and should be routed on it, else nil.
func (r *Router) Wants(l mroute.Link) *config.Interface {
	if !l.Up || !linkLocal(l, netip.Addr{}).IsValid() {
		return nil
	}
	return r.settingsFor(l)
}

// SetLink takes the present state of any link. refused says that the router
// Wants it, but the data plane or the sockets could not take it.
func (r *Router) SetLink(now mroute.Link, refused bool) {
	l := r.links[now.Index]
	if l == nil {
		l = &link{}
		r.links[now.Index] = l
	}
	old := *l
	l.Link, l.settings, l.address = now, r.settingsFor(now), linkLocal(now, old.address)
	switch {
	case l.settings == nil:
		l.state = ""
	case !now.Up:
		l.state = api.InterfaceDown
	case !l.address.IsValid():
		l.state = api.InterfaceNoAddress
	case refused:
		l.state = api.InterfaceRefused
	default:
		l.state = api.InterfaceUp
	}
	if l.state != old.state {
		l.since = r.now
	}
	if !slices.Equal(now.Addrs, old.Addrs) {
		r.pim.SetAddresses(now.Index, now.Addrs)
		defer r.bsr.AddressesChanged(r.now)
	}
	switch {
	case !l.up() && old.up():
		r.stopLink(now.Index, now.Up)
	case !l.up():
	case !old.up() || l.settings != old.settings || !sameLink(now, old.Link):
		r.pim.SetLink(now, l.address, l.settings)
		r.mld.SetInterface(r.now, now, l.address, l.settings)
		if !old.up() {
			r.rec.Notice(interfaceUp, report.About{IfIndex: now.Index})
		}
	}
}

func sameLink(a, b mroute.Link) bool {
	return a.Name == b.Name && a.MTU == b.MTU && a.PointToPoint == b.PointToPoint && slices.Equal(a.Addrs, b.Addrs)
}

// RemoveLink forgets a link that the machine no longer has.
func (r *Router) RemoveLink(index mroute.IfIndex) {
	if r.links[index].up() {
		r.stopLink(index, false)
	}
	delete(r.links, index)
	r.pim.SetAddresses(index, nil)
	r.bsr.AddressesChanged(r.now)
}

func (r *Router) stopLink(index mroute.IfIndex, canSend bool) {
	r.mld.RemoveInterface(r.now, index)
	r.pim.RemoveLink(index, canSend)
	r.rec.Notice(interfaceDown, report.About{IfIndex: index})
}

func (r *Router) sortedLinks() []*link {
	return slices.SortedFunc(maps.Values(r.links), func(a, b *link) int { return cmp.Compare(a.Index, b.Index) })
}
