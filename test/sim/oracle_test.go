package sim

import (
	"cmp"
	"net/netip"
	"slices"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// oracle says whom RFC 7761 promises a flow. It knows the links, the unicast
// routes, the configs and the hosts' filters, and asks no router's core.
type oracle struct {
	net  *network
	flow mroute.Flow
	// rps are the addresses that the group's RP may have, and agreed says that
	// every router knows of the same, working one.
	rps    []netip.Addr
	agreed bool
}

// reach is how far a router's Joins get toward the root of a tree.
type reach int

const (
	reachesRoot    reach = iota
	reachesNobody        // no next hop speaks PIM
	reachesPartWay       // or it gets the data only while others want it
)

// oracle judges the packets that are sent from a given time on.
func (n *network) oracle(flow mroute.Flow, from timer.Time) oracle {
	o := oracle{net: n, flow: flow, agreed: true}
	for _, g := range n.groups {
		if g.addr == flow.Group {
			o.rps = g.rps
			o.agreed = len(g.rps) > 0 && !g.resigned && n.allReach(g.bsrs...)
		}
	}
	// An RP that cannot join the source depends on Registers. They may be fragmented, they resume
	// only after a Null-Register, and one member of an Anycast-RP stops them for all (RFC 4610 section 4).
	if slices.Contains(o.rps, anycastRP) || from.Sub(n.changed) < nextRegister ||
		slices.ContainsFunc(n.links, func(l *link) bool { return l.filtered }) {
		o.agreed = o.agreed && !slices.ContainsFunc(n.nodes, func(r *node) bool {
			return r.powered && slices.ContainsFunc(o.rps, r.owns) && !r.reaches(flow.Source)
		})
	}
	return o
}

// upstream returns the ports that may be a router's RPF neighbor toward addr.
func (r *node) upstream(addr netip.Addr) (ports []*port, isRoot bool) {
	_, distances := r.net.routing.toward(addr)
	r.net.routing.nextHops(r, distances, func(near, far *port) {
		if !near.noPIM && !far.noPIM {
			ports = append(ports, far)
		}
	})
	return ports, distances[r.id] == 0
}

func (r *node) reach(addr netip.Addr) reach {
	switch ports, isRoot := r.upstream(addr); {
	case isRoot:
		return reachesRoot
	case len(ports) == 0 && r.overhears(addr):
		return reachesPartWay
	case len(ports) == 0:
		return reachesNobody
	case slices.ContainsFunc(ports, func(p *port) bool { return p.node.reach(addr) != reachesRoot }):
		return reachesPartWay
	}
	return reachesRoot
}

// overhears reports whether what others have joined may come in on a router's RPF interface.
func (r *node) overhears(addr netip.Addr) (may bool) {
	_, distances := r.net.routing.toward(addr)
	r.net.routing.nextHops(r, distances, func(near, _ *port) { may = may || len(near.link.routers()) > 1 })
	return may
}

func (r *node) reaches(roots ...netip.Addr) bool {
	return !slices.ContainsFunc(roots, func(root netip.Addr) bool { return r.reach(root) != reachesRoot })
}

func (n *network) allReach(roots ...netip.Addr) bool {
	return !slices.ContainsFunc(n.ports, func(p *port) bool { return p.noPIM }) ||
		!slices.ContainsFunc(n.nodes, func(r *node) bool { return r.powered && !r.reaches(roots...) })
}

func (l *link) routers() (routers []*node) {
	for _, p := range l.ports {
		if p.up() && !p.noPIM {
			routers = append(routers, p.node)
		}
	}
	return routers
}

// dr is the election of section 4.3.2. A router's addresses grow with its number.
func (l *link) dr() *node {
	return slices.MaxFunc(l.routers(), func(a, b *node) int {
		return cmp.Or(cmp.Compare(a.cfg.Interface(l.name).DRPriority, b.cfg.Interface(l.name).DRPriority), a.id-b.id)
	})
}

func (o oracle) roots() []netip.Addr { return append([]netip.Addr{o.flow.Source}, o.rps...) }

// orderly reports whether every tree can be built. Otherwise Registers may never
// end, and a flow may be drawn toward a break.
func (o oracle) orderly() bool { return (o.agreed || len(o.rps) == 0) && o.net.allReach(o.roots()...) }

// mustServe reports whether a host must get every packet.
func (o oracle) mustServe(h *host) bool {
	switch {
	case !h.wants(o.flow):
		return false
	case h.link == o.net.linkOf(o.flow.Source):
		return true
	case !o.orderly() && o.mayBeMisled(h.link):
		return false
	case h.names(o.flow) && h.link.dr().reaches(o.flow.Source):
		return true
	}
	return !h.names(o.flow) && o.agreed && h.link.dr().reaches(o.rps...)
}

// mayBeMisled reports whether a router whose Joins end part of the way has a say on
// the link, or on one above it. It may win an Assert, and no PIM message tells of the break.
func (o oracle) mayBeMisled(l *link) bool {
	for links, i := []*link{l}, 0; i < len(links); i++ {
		for _, r := range links[i].routers() {
			for _, root := range o.roots() {
				if r.reach(root) == reachesPartWay {
					return true
				}
				ports, _ := r.upstream(root)
				for _, p := range ports {
					if !slices.Contains(links, p.link) {
						links = append(links, p.link)
					}
				}
			}
		}
	}
	return false
}

// onSourceTree reports whether a host that is served has no more need of an RP.
func (o oracle) onSourceTree(h *host) bool {
	return h.names(o.flow) || !slices.ContainsFunc(h.link.routers(), func(r *node) bool { return r.cfg.SPT.Groups.IsSet() })
}

// names reports whether the routers hear the host ask for the source by its address.
func (h *host) names(flow mroute.Flow) bool {
	return h.wants(flow) && !h.membership(flow.Group).exclude && !h.speaksV1()
}

// served returns the hosts that must get a flow.
func (o oracle) served() []*host {
	return slices.DeleteFunc(slices.Clone(o.net.hosts), func(h *host) bool { return !o.mustServe(h) })
}
