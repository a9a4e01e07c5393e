package why

import (
	"cmp"
	"net/netip"

	"pimd/internal/api"
)

// This file checks that there is a router upstream to take our Joins.

var noNeighbor = Cause{"no_pim_neighbor", Here}

// helloCounters count what keeps a router from becoming our neighbor, or shows that it has not.
var helloCounters = []string{refusedCounter, "limit_neighbors_per_interface", notNeighborCounter, "pim_bad_checksum", "pim_malformed", "pim_bad_address", "pim_duplicate_address"}

const refusedCounter, notNeighborCounter = "pim_neighbor_refused", "pim_not_neighbor"

// nextHop is the address that should be a neighbor's and is not, or the zero Addr.
func (c *Case) nextHop() netip.Addr {
	path := c.upstream()
	if path.Hop.IfIndex == 0 || path.Neighbor.IsValid() || path.Proxy || c.OnSPT && path.Direct {
		return netip.Addr{}
	}
	return cmp.Or(path.Hop.Gateway, path.Target)
}

func (c *Case) upstreamInterface() finding {
	path := c.upstream()
	switch l := c.link(path.Hop.IfIndex); {
	case !c.nextHop().IsValid():
	case l.State == api.InterfaceDown:
		return broken(noNeighbor, "the way to %s is on %s, which is down", path.Target, l.Name).do("Bring %s up, and check its cable and its other end.", l.Name)
	case !path.Enabled && l.Settings != nil:
		return broken(noNeighbor, "the way to %s is on %s, whose state is %s", path.Target, l.Name, l.State).
			do("See `pimd show interfaces` and the log.")
	case !path.Enabled:
		return broken(noNeighbor, "the way to %s is on %s, where pimd does not route", path.Target, c.Name(path.Hop.IfIndex)).
			do("Add an [[interface]] for %s, and reload.", c.Name(path.Hop.IfIndex))
	case l.Settings != nil && (!l.Settings.PIM || l.Settings.Passive):
		return broken(noNeighbor, "the way to %s is on %s, where PIM is off", path.Target, l.Name).
			do("Remove pim = false or passive = true from %s, and reload.%s", l.Name, c.unjoinedAdvice(l))
	}
	return finding{}
}

func (c *Case) hellos() finding {
	next := c.nextHop()
	for _, f := range c.recent(helloCounters...) {
		// Hellos come from a link-local address, which a global next hop does not give away.
		if !next.IsValid() || f.IfIndex != c.upstreamLink() || next.IsLinkLocalUnicast() && f.Peer != next {
			continue
		}
		if l := c.link(f.IfIndex); f.Counter.Name == refusedCounter && l.Settings != nil && !l.Settings.Neighbors.IsSet() {
			continue // the list has been removed since
		}
		advice := allow
		switch f.Counter.Name {
		case notNeighborCounter:
			advice = "Hellos pass one way only. Check that firewalls and switches let PIM (protocol 103) to ff02::d reach us."
		case "pim_duplicate_address":
			advice = "Tunnels often do no duplicate address detection. Change the address with `ip -6 address`."
		}
		return broken(counted(f.Counter), "the next hop %s is no PIM neighbor. Dropped%s: %s", next, c.occasion(f), f.Counter.Meaning).do("%s", advice)
	}
	return finding{}
}

func (c *Case) neighbor() finding {
	path, next := c.upstream(), c.nextHop()
	l := c.link(path.Hop.IfIndex)
	switch {
	case path.Hop.IfIndex == 0, path.Proxy:
		return finding{}
	case c.OnSPT && path.Direct:
		return fine("the source is directly connected")
	case !next.IsValid():
		return fine("Joins go to %s on %s", path.Neighbor, l.Name)
	case l.Settings != nil && !l.Settings.Neighbors.Allows(next):
		return broken(noNeighbor, "the next hop %s on %s is no PIM neighbor, and the interface's neighbors list does not name it", next, l.Name).do(allow)
	case l.Neighbors > 0 && !next.IsLinkLocalUnicast():
		return broken(noNeighbor, "the next hop %s on %s is no PIM neighbor: we hear Hellos there, but none lists that address%s", next, l.Name, c.unassigned(path.Target)).
			do("Run PIM on that router's interface. If it does, and has too many addresses for a Hello or lists none, route by its link-local address.")
	}
	return broken(noNeighbor, "the next hop %s on %s is no PIM neighbor: we hear no Hellos from it%s", next, l.Name, c.unassigned(path.Target)).
		do("Run PIM on that router's interface, and check that no switch or firewall, there or here, drops protocol 103.%s", l.tunnelAdvice())
}
