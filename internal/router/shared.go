package router

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// This file makes one PIM interface of the devices that share a link: a macvlan or
// ipvlan and its parent, or two that hear each other's Hellos. As two interfaces they
// would forward a stream back onto its own link. So one device speaks for all, with
// the addresses and the routes of all.

var duplicateAddress = report.NewWarning("pim_duplicate_address", "another router sends Hellos from our own link-local address; pimd moves to another if the interface has one")

const interfaceShared report.EventKind = "interface_shared"

// Two devices on one LAN may be parted without any event. So Hellos are frequent there, whatever hello_interval says.
const twinProbe, twinHoldtime = 2 * time.Second, 7 * time.Second

// sharing is a device's part in that.
type sharing struct {
	speaker    mroute.IfIndex // zero unless it shares its link or has a parent
	otherAddrs []netip.Prefix // of a speaker: those of the other devices
	otherPeers []netip.Addr

	hello     string         // the last that it sent
	twin      mroute.IfIndex // a better device of ours, whose Hellos it hears
	twinUntil timer.Time
	probeAt   timer.Time // when to have the twin say Hello
}

// merged returns a device with the addresses of those that it speaks for, after its own.
func (l *link) merged() mroute.Link {
	info := l.Link
	info.Addrs, info.Peers = slices.Concat(l.Addrs, l.otherAddrs), slices.Concat(l.Peers, l.otherPeers)
	return info
}

// speaksForItself keeps a new macvlan quiet until Regroup has placed it.
func (r *Router) speaksForItself(info mroute.Link) bool {
	if l := r.links[info.Index]; l != nil && l.speaker != 0 {
		return l.speaker == info.Index
	}
	return info.Parent == 0
}

// speakerFor returns the device that PIM knows a device's link by.
func (r *Router) speakerFor(index mroute.IfIndex) mroute.IfIndex {
	if l := r.links[index]; l != nil && l.speaker != 0 {
		return l.speaker
	}
	return index
}

// Overhears reports whether a link that the router does not want must
// still hear Hellos, to tell whether it goes on sharing another's link.
func (r *Router) Overhears(index mroute.IfIndex) bool {
	l := r.links[index]
	return l != nil && l.twin != 0 && l.state == api.InterfaceShared
}

// compareSpeakers puts first a device that the config names in full, then a parent, then the oldest.
func compareSpeakers(a, b *link) int {
	rank := func(l *link) (n int) {
		if l.settings.Name != l.Name {
			n += 2
		}
		if l.Parent != 0 {
			n++
		}
		return n
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Index, b.Index))
}

// Regroup returns the links whose part has changed. Call SetLink for each, and then
// Regroup again until it returns none.
func (r *Router) Regroup() (changed []mroute.IfIndex) {
	if !r.regroup && !r.twinsDue.Due(r.now) {
		return nil
	}
	r.regroup = false
	groups := r.sharedLinks()
	for _, l := range r.links {
		var part sharing
		if group := groups[l]; group != nil {
			part = group.partOf(l)
		}
		if r.speakerFor(l.Index) != cmp.Or(part.speaker, l.Index) {
			r.AllRoutesChanged()
		}
		if part.speaker != l.speaker || !slices.Equal(part.otherAddrs, l.otherAddrs) || !slices.Equal(part.otherPeers, l.otherPeers) ||
			l.Address != l.linkLocal(l.Link) {
			l.speaker, l.otherAddrs, l.otherPeers = part.speaker, part.otherAddrs, part.otherPeers
			changed = append(changed, l.Index)
		}
	}
	slices.Sort(changed)
	return changed
}

// sharedLink is the devices on one link.
type sharedLink struct {
	devices []*link
	speaker *link // nil if none can route
}

func (r *Router) sharedLinks() map[*link]*sharedLink {
	groups := map[*link]*sharedLink{}
	groupOf := func(l *link) *sharedLink {
		if groups[l] == nil {
			groups[l] = &sharedLink{devices: []*link{l}}
		}
		return groups[l]
	}
	unite := func(a, b *link) {
		if into, from := groupOf(a), groupOf(b); into != from {
			into.devices = append(into.devices, from.devices...)
			for _, l := range from.devices {
				groups[l] = into
			}
		}
	}
	roots := map[mroute.IfIndex]*link{} // by parent, which may be of another VRF
	r.twinsDue = timer.Off
	for _, l := range r.links {
		if l.Parent != 0 {
			roots[l.Parent] = cmp.Or(roots[l.Parent], r.links[l.Parent], l)
			unite(roots[l.Parent], l)
		}
		if twin := r.links[l.twin]; twin != nil && twin.Up && l.Up && !l.twinUntil.Due(r.now) {
			unite(twin, l)
			if l.probeAt.Due(r.now) {
				l.probeAt = r.now.Add(twinProbe)
				r.pim.TriggerHello(twin.Index)
			}
			r.twinsDue = timer.Earliest(r.twinsDue, l.twinUntil, l.probeAt)
		} else {
			l.twin = 0
		}
	}
	for l, group := range groups {
		if r.stateOf(l.Link, l.settings) == api.InterfaceUp && (group.speaker == nil || compareSpeakers(l, group.speaker) < 0) {
			group.speaker = l
		}
	}
	return groups
}

func (group *sharedLink) partOf(l *link) (part sharing) {
	if group.speaker == nil {
		return part
	}
	if part.speaker = group.speaker.Index; l != group.speaker {
		return part
	}
	for _, other := range group.devices {
		if other != l && other.Up { // a VRRP backup's macvlan may keep the virtual addresses
			part.otherAddrs, part.otherPeers = append(part.otherAddrs, other.Addrs...), append(part.otherPeers, other.Peers...)
		}
	}
	slices.SortFunc(part.otherAddrs, netip.Prefix.Compare)
	slices.SortFunc(part.otherPeers, netip.Addr.Compare)
	return part
}

// lookUp returns the kernel's route, with each next hop on the device that speaks for its link.
func (r *Router) lookUp(addr netip.Addr) (mroute.RPF, error) {
	route, err := r.kernel.Route(addr)
	if slices.ContainsFunc(route.NextHops, func(h mroute.NextHop) bool { return r.speakerFor(h.IfIndex) != h.IfIndex }) {
		route.NextHops = slices.Clone(route.NextHops)
		for i, hop := range route.NextHops {
			route.NextHops[i].IfIndex = r.speakerFor(hop.IfIndex)
		}
	}
	return route, err
}

func isHello(p mroute.Packet) bool {
	return len(p.Payload) > 0 && wire.Type(p.Payload[0]&0x0f) == wire.TypeHello
}

// noteHellos remembers each link's last Hello. Its Generation ID sets it apart from all others.
func (r *Router) noteHellos(sent []mroute.Packet) {
	for _, p := range sent {
		if l := r.links[p.IfIndex]; isHello(p) && l.up() {
			delete(r.ownHellos, l.hello)
			l.hello = string(p.Payload)
			r.ownHellos[l.hello] = l
		}
	}
}

// hearsTwin reports whether a packet is the Hello of a better device of ours. Only the
// hearer falls silent, so a port that mirrors another link cannot silence that link.
func (r *Router) hearsTwin(p mroute.Packet) bool {
	if !isHello(p) {
		return false
	}
	l, twin := r.links[p.IfIndex], r.ownHellos[string(p.Payload)]
	if twin == nil && l.up() && p.Src == l.Address {
		r.rec.Count(duplicateAddress, report.About{IfIndex: p.IfIndex, Peer: p.Src})
		if !slices.Contains(l.contested, p.Src) {
			l.contested, r.regroup = append(l.contested, p.Src), true
		}
	}
	if !twin.up() || l == nil || l.settings == nil || p.Src != twin.Address || compareSpeakers(twin, l) >= 0 {
		return false
	}
	if l.twin != twin.Index {
		r.regroup = true
		report.Observer(r.rec.Observe).Notice(interfaceShared, report.About{IfIndex: l.Index, Peer: p.Src})
	}
	l.twin, l.twinUntil, l.probeAt = twin.Index, r.now.Add(twinHoldtime), r.now.Add(twinProbe)
	return true
}
