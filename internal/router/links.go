package router

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"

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
	sharing
	contested []netip.Addr // its addresses from which another router has sent Hellos
	reported  bool         // its state, as a problem
}

func (l *link) up() bool { return l != nil && l.state == api.InterfaceUp }

// linkLocal chooses the address to speak from: the current one while it lasts, unless another router uses it.
func (l *link) linkLocal(info mroute.Link) (chosen netip.Addr) {
	best := -1
	for _, p := range info.Addrs {
		addr, rank := p.Addr(), 0
		if !slices.Contains(l.contested, addr) {
			rank += 2
		}
		if addr == l.Address {
			rank++
		}
		if addr.IsLinkLocalUnicast() && rank > best {
			chosen, best = addr, rank
		}
	}
	return chosen
}

func hasLinkLocal(l mroute.Link) bool {
	return slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return p.Addr().IsLinkLocalUnicast() })
}

// stateOf judges a link whose settings, if any, are given.
func (r *Router) stateOf(info mroute.Link, settings *config.Interface) api.InterfaceState {
	switch {
	case settings == nil:
		return ""
	case info.Master != 0:
		return api.InterfacePort
	case !info.Up:
		return api.InterfaceDown
	case info.NoMulticast:
		return api.InterfaceNoMulticast
	case !hasLinkLocal(info):
		return api.InterfaceNoAddress
	}
	return api.InterfaceUp
}

// Wants returns a link's settings if multicast can and should be routed on it, else nil.
func (r *Router) Wants(l mroute.Link) *config.Interface {
	if settings := r.cfg.InterfaceFor(l); r.stateOf(l, settings) == api.InterfaceUp && r.speaksForItself(l) {
		return settings
	}
	return nil
}

// SetLink takes the present state of any link, and chooses its Address. refused says
// that the router Wants it, but the data plane or the sockets could not take it.
// Before Settle, call it again for the links that Regroup names.
func (r *Router) SetLink(info mroute.Link, refused bool) {
	l := r.links[info.Index]
	if l == nil {
		l = &link{}
		r.links[info.Index] = l
	}
	old := *l
	l.contested = slices.DeleteFunc(l.contested, func(a netip.Addr) bool {
		return !slices.ContainsFunc(info.Addrs, func(p netip.Prefix) bool { return p.Addr() == a })
	})
	info.Address = l.linkLocal(info)
	l.Link, l.settings = info, r.cfg.InterfaceFor(info)
	switch l.state = r.stateOf(info, l.settings); {
	case l.state == api.InterfaceDown || l.state == api.InterfacePort || l.state == "":
	case !r.speaksForItself(info) && (l.speaker != 0 || l.up()):
		l.state = api.InterfaceShared
	case l.up() && refused:
		l.state = api.InterfaceRefused
	}
	if l.state != old.state {
		l.since, l.reported = r.now, false
	}
	r.regroup = true
	info = l.merged()
	if l.settings != nil {
		r.rec.TrackLink(l.Index)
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
	r.gone.add(index, r.Name(index))
	r.SetLink(mroute.Link{Index: index}, false)
	r.rec.ForgetLink(index)
	r.mld.RemoveLink(index)
	r.pim.RemoveLink(index)
	delete(r.ownHellos, r.links[index].hello)
	delete(r.links, index)
}

func (r *Router) sortedLinks() []*link {
	return slices.SortedFunc(maps.Values(r.links), func(a, b *link) int { return cmp.Compare(a.Index, b.Index) })
}

// goneLinks are the names of the last links to go, by which events and counters still call them.
type goneLinks []mroute.Link

func (g *goneLinks) add(index mroute.IfIndex, name string) {
	const most = 1024
	*g = append((*g)[max(len(*g)-most, 0):], mroute.Link{Index: index, Name: name})
}

func (g goneLinks) name(index mroute.IfIndex) string {
	for _, l := range slices.Backward(g) {
		if l.Index == index {
			return l.Name
		}
	}
	return "#" + strconv.Itoa(int(index))
}
