package pim

import (
	"net/netip"

	"pimd/internal/topo"
)

// Preview returns the Join that an admitted listener on a link would cause, if
// the group is new and the way to its RP is known. It asks the macros about a
// group that it does not keep, and so changes nothing.
func (r *Router) Preview(index topo.IfIndex, addr netip.Addr) (join topo.Packet, ok bool) {
	l, mapping := r.links[index], r.rps.Lookup(addr)
	if l == nil || r.findGroup(addr) != nil || r.routeRefusal(l, true) != nil || r.exceedsRPLimit(mapping) {
		return join, false
	}
	g := group{addr: addr, rp: r.mrib.find(mapping.RP), links: []groupLink{{link: l, listener: true}}}
	n := g.rpfPrime()
	if !g.joinDesired() || n == nil || n.link.hello.owed {
		return join, false
	}
	entry := outgoing{link: n.link, to: n.addr, addr: mapping.RP, tree: treeStarG, join: true}
	r.outbox.addSet(addr, []outgoing{entry})
	r.previewed = r.outbox.encode(r.previewed[:0], entry)
	return n.link.packet(r.previewed), true
}
