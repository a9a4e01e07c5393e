package why

import (
	"fmt"
	"slices"
	"strings"

	"pimd/mroute"
	"pimd/pim"
)

// This file checks the unicast routes that the trees follow.

var (
	noRouteToRP     = Cause{"no_route_to_rp", Here}
	noRouteToSource = Cause{"no_route_to_source", Here}
	noGateway       = Cause{"route_without_gateway", Here}
	// RoutingLoop is also what a trace finds when it comes back to a router.
	RoutingLoop = Cause{"routing_loop", Here}
)

// paths returns the reverse paths that the flow depends on here, that of its packets last.
func (c *Case) paths() []pim.ReversePath {
	var paths []pim.ReversePath
	if c.Mapping.RP.IsValid() && !c.OwnsRP && (!c.OnSPT || c.ToSource.Direct && !c.servesAnyone()) {
		paths = append(paths, c.ToRP)
	}
	if c.OnSPT && (c.ToSource.Hop.IfIndex != 0 || !c.ToSource.Direct && !c.Registered) {
		paths = append(paths, c.ToSource)
	}
	return paths
}

// upstream returns the path by which the packets should come. It has no Hop where that is none.
func (c *Case) upstream() pim.ReversePath {
	switch {
	case c.OnSPT:
		return c.ToSource
	case c.OwnsRP:
		return pim.ReversePath{}
	}
	return c.ToRP
}

func (c *Case) upstreamLink() mroute.IfIndex { return c.upstream().Hop.IfIndex }

func (c *Case) route() finding {
	var routes []string
	for _, path := range c.paths() {
		cause, what := noRouteToSource, "the source"
		if path.Target == c.Mapping.RP {
			cause, what = noRouteToRP, "the RP"
		}
		if path.Hop.IfIndex == 0 {
			return broken(cause, "no route to %s, %s%s", what, path.Target, c.linksDown()+c.unassigned(path.Target)).
				do("Fix unicast routing (`ip -6 route get %s`), or add an [[rpf.route]].", path.Target)
		}
		route := what + " is reached on " + c.Name(path.Hop.IfIndex)
		if path.Hop.Gateway.IsValid() {
			route += " via " + path.Hop.Gateway.String()
		}
		routes = append(routes, route)
	}
	return fine("%s", strings.Join(routes, "; "))
}

// linksDown names the first few links that may have taken a route with them.
func (c *Case) linksDown() string {
	var down []string
	for _, l := range c.Links {
		if l.Settings != nil && !l.Up && len(down) < mostSuspects {
			down = append(down, fmt.Sprintf("; %s is down", l.Name))
		}
	}
	return strings.Join(down, "")
}

func (c *Case) gateway() finding {
	path := c.upstream()
	l := c.link(path.Hop.IfIndex)
	if path.Hop.Gateway.IsValid() || path.Neighbor.IsValid() || l.Neighbors == 0 || l.OnLink(path.Target) || !c.silent() {
		return finding{}
	}
	return broken(noGateway, "the route to %s on %s has no gateway, though that address is in none of its subnets, so no router is sent a Join", path.Target, l.Name).
		do("Give the route a next hop (`via`), or add an [[rpf.route]].")
}

// loop finds a Join from the very router to which ours goes.
func (c *Case) loop() finding {
	tree, path := c.SharedTree, c.upstream()
	if c.OnSPT {
		tree = c.SourceTree
	}
	l := c.link(path.Hop.IfIndex)
	joined := slices.ContainsFunc(tree.Downstream, func(d pim.Downstream) bool { return d.IfIndex == l.Index && d.Join == pim.StateJoin })
	if !joined || l.Neighbors != 1 || !path.Neighbor.IsValid() || !c.silent() {
		return finding{}
	}
	return broken(RoutingLoop, "a routing loop: our route to %s leads to %s on %s, which sends its own Joins to us%s", path.Target, path.Neighbor, l.Name, c.linksDown()+c.unassigned(path.Target)).
		do("Correct the route to %s on one of the two routers (`ip -6 route get %[1]s`).", path.Target)
}
