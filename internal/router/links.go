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
	since    timer.Time
}

func (l *link) up() bool { return l != nil && l.state == api.InterfaceUp }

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
	return r.cfg.InterfaceFor(l)
}

// SetLink takes the present state of any link, and chooses its Address. refused says
// that the router Wants it, but the data plane or the sockets could not take it.
func (r *Router) SetLink(info mroute.Link, refused bool) {
	l := r.links[info.Index]
	if l == nil {
		l = &link{}
		r.links[info.Index] = l
	}
	old := *l
	info.Address = linkLocal(info, old.Address)
	l.Link, l.settings = info, r.cfg.InterfaceFor(info)
	switch {
	case l.settings == nil:
		l.state = ""
	case !l.Up:
		l.state = api.InterfaceDown
	case !l.Address.IsValid():
		l.state = api.InterfaceNoAddress
	case refused:
		l.state = api.InterfaceRefused
	default:
		l.state = api.InterfaceUp
	}
	if l.state != old.state {
		l.since = r.now
	}
	change := interfaceUp
	if l.up() { // MLD's memberships need PIM's link, so they come last and go first
		r.pim.SetLink(info)
		r.mld.SetLink(info)
	} else {
		info.Address, change = netip.Addr{}, interfaceDown
		r.mld.SetLink(info)
		r.pim.SetLink(info)
	}
	if l.up() != old.up() {
		report.Observer(r.rec.Observe).Notice(change, report.About{IfIndex: info.Index})
	}
}

// RemoveLink forgets a link that the machine no longer has.
func (r *Router) RemoveLink(index mroute.IfIndex) {
	r.SetLink(mroute.Link{Index: index}, false)
	r.mld.RemoveLink(index)
	r.pim.RemoveLink(index)
	delete(r.links, index)
}

func (r *Router) sortedLinks() []*link {
	return slices.SortedFunc(maps.Values(r.links), func(a, b *link) int { return cmp.Compare(a.Index, b.Index) })
}
