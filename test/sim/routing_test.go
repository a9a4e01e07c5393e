package sim

import (
	"net/netip"
	"slices"

	"pimd/internal/router"
	"pimd/mroute"
)

const unreachable = ^uint32(0)

// metrics is what a router's routing daemon tells the kernel of a route's cost.
type metrics int

const (
	trueCosts metrics = iota
	zebra
	bird
	staticRoutes
)

func (m metrics) of(distance uint32) (preference, metric uint32) {
	switch m {
	case zebra:
		return 110, 20
	case bird:
		return 101, 32
	case staticRoutes:
		return 1, 1024
	}
	return 110, distance
}

// routing is the topology at one moment, as a link-state protocol sees it.
// After a change the routers move to the new one at different times.
type routing struct {
	net       *network
	costs     []uint32 // by port; zero for one that is down
	owners    map[netip.Addr][]*node
	distances map[netip.Prefix][]uint32 // by node
}

func (n *network) survey() *routing {
	r := &routing{net: n, costs: make([]uint32, len(n.ports)), owners: map[netip.Addr][]*node{}, distances: map[netip.Prefix][]uint32{}}
	for _, p := range n.ports {
		if p.up() {
			r.costs[p.id] = p.cost
		}
	}
	for _, node := range n.nodes {
		for _, addr := range node.addresses {
			if node.powered {
				r.owners[addr] = append(r.owners[addr], node)
			}
		}
	}
	return r
}

// reroute follows a change of the topology.
func (n *network) reroute() {
	n.routing = n.survey()
	for _, r := range n.nodes {
		n.after(n.upTo(n.convergence), r.learnRoutes)
	}
}

func (r *node) learnRoutes() {
	if r.routing != r.net.routing {
		r.routing = r.net.routing
		r.handle((*router.Router).AllRoutesChanged)
	}
}

// toward returns the prefix that holds addr, and every node's distance from it.
func (r *routing) toward(addr netip.Addr) (netip.Prefix, []uint32) {
	prefix, subnet := netip.PrefixFrom(addr, 128), r.net.linkOf(addr)
	if subnet != nil {
		prefix = netip.PrefixFrom(subnet.address(0), 64)
	}
	if r.distances[prefix] == nil {
		ends := slices.Clone(r.owners[addr])
		if subnet != nil {
			for _, p := range subnet.ports {
				if r.costs[p.id] != 0 {
					ends = append(ends, p.node)
				}
			}
		}
		r.distances[prefix] = r.measure(ends)
	}
	return prefix, r.distances[prefix]
}

func (r *routing) measure(queue []*node) []uint32 {
	distances := slices.Repeat([]uint32{unreachable}, len(r.net.nodes))
	for _, end := range queue {
		distances[end.id] = 0
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, near := range queue[0].ports {
			for _, far := range near.link.ports {
				d := distances[near.node.id] + r.costs[far.id]
				if r.costs[near.id] != 0 && r.costs[far.id] != 0 && d < distances[far.node.id] {
					distances[far.node.id], queue = d, append(queue, far.node)
				}
			}
		}
	}
	return distances
}

// nextHops yields the ends of each first link of a shortest path.
func (r *routing) nextHops(from *node, distances []uint32, yield func(near, far *port)) {
	for _, near := range from.ports {
		for _, far := range near.link.ports {
			if d := distances[far.node.id]; near.up() && r.costs[near.id] != 0 && r.costs[far.id] != 0 &&
				d != unreachable && d+r.costs[near.id] == distances[from.id] {
				yield(near, far)
			}
		}
	}
}

// Route implements pim.Kernel.
func (r *node) Route(addr netip.Addr) (mroute.RPF, error) {
	if r.unrouted[addr] {
		return mroute.RPF{}, nil
	}
	prefix, distances := r.routing.toward(addr)
	if p := r.on(r.net.linkOf(addr)); p != nil && p.up() {
		return mroute.RPF{Prefix: prefix, NextHops: []mroute.NextHop{{IfIndex: p.index}}}, nil
	}
	if far := r.via; far != nil {
		route := mroute.RPF{NextHops: []mroute.NextHop{{IfIndex: r.on(far.link).index, Gateway: far.linkLocal}}, Preference: 1}
		if r.metrics != trueCosts {
			route.Preference, route.Metric = r.metrics.of(0)
		}
		return route, nil
	}
	var route mroute.RPF
	r.routing.nextHops(r, distances, func(near, far *port) {
		hop := mroute.NextHop{IfIndex: near.index, Gateway: far.linkLocal}
		if near.link.tunnel || r.globalGateways {
			hop.Gateway = far.global
		}
		route = mroute.RPF{Prefix: prefix, NextHops: append(route.NextHops, hop)}
		route.Preference, route.Metric = r.metrics.of(distances[r.id])
	})
	return route, nil
}

// unicast takes a PIM message one hop further. in is nil where it starts.
func (r *node) unicast(in *port, packet mroute.Packet) {
	if r.owns(packet.Dst) {
		if packet.IfIndex = loopback; in != nil {
			packet.IfIndex = in.index
		}
		r.net.through(&r.socket, func() { r.receivePIM(packet) })
		return
	}
	if in != nil {
		packet.HopLimit--
	}
	next := r.nextHop(packet.Dst)
	if next == nil || packet.HopLimit == 0 || next.link.filtered && headerLen+len(packet.Payload) > mtu {
		return
	}
	r.net.through(&next.link.pipe, func() {
		if next.hears(packet) {
			next.node.unicast(next, packet)
		}
	})
}

// nextHop returns the port that a unicast packet goes to, or nil.
func (r *node) nextHop(dst netip.Addr) (next *port) {
	if p := r.on(r.net.linkOf(dst)); p != nil && p.up() {
		for _, far := range p.link.ports {
			if far.global == dst {
				return far
			}
		}
		return nil
	}
	if !r.unrouted[dst] {
		_, distances := r.routing.toward(dst)
		r.routing.nextHops(r, distances, func(_, far *port) { next = far })
	}
	return next
}
