package lab

import "net/netip"

// graph is the part of a lab that carries packets now.
type graph struct {
	nodes    []*Node
	running  map[*Port]bool
	prefixes map[*Node][]netip.Prefix
}

// hop leads out of a node's own port to a neighbor's.
type hop struct{ out, via *Port }

type routeTable map[netip.Prefix]hop

type path struct {
	first hop
	cost  int
}

// routes leads to the nearest node on each prefix; of equals, to the first made.
func (g *graph) routes(from *Node) routeTable {
	routes := routeTable{}
	if !from.router && len(from.Ports) == 1 {
		for _, h := range g.hops(from) {
			if h.via.Node.router {
				routes[netip.PrefixFrom(netip.IPv6Unspecified(), 0)] = h
				break
			}
		}
		return routes
	}
	paths, costs := g.paths(from), map[netip.Prefix]int{}
	for _, p := range g.prefixes[from] {
		costs[p] = 0
	}
	for _, n := range g.nodes {
		way, reached := paths[n]
		if !reached {
			continue
		}
		for _, p := range g.prefixes[n] {
			cost := 2 * way.cost
			if !n.router {
				cost++ // a host is no way to the rest of its network
			}
			if best, known := costs[p]; !known || cost < best {
				routes[p], costs[p] = way.first, cost
			}
		}
	}
	return routes
}

// paths finds the cheapest way to every node, through routers only.
func (g *graph) paths(from *Node) map[*Node]path {
	paths := map[*Node]path{from: {}}
	for queue := []*Node{from}; len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		for _, h := range g.hops(n) {
			way, next := path{paths[n].first, paths[n].cost + h.out.Net.Cost}, h.via.Node
			if n == from {
				way.first = h
			}
			if best, known := paths[next]; known && best.cost <= way.cost {
				continue
			}
			paths[next] = way
			if next.router {
				queue = append(queue, next)
			}
		}
	}
	return paths
}

func (g *graph) hops(n *Node) (hops []hop) {
	for _, out := range n.Ports {
		for _, via := range out.Net.Ports {
			if via != out && g.running[out] && g.running[via] {
				hops = append(hops, hop{out, via})
			}
		}
	}
	return hops
}
