package why

import (
	"slices"
	"strings"
	"time"
)

// This file checks the way out, by comparing what came with what left.

var (
	mtuExceeded     = Cause{"mtu_exceeded", Here}
	droppedOnOutput = Cause{"dropped_on_output", Here}
	duplicated      = Cause{"second_forwarder", Here}
)

// slowStream is how long the checks wait for a few packets.
const slowStream = 3 * time.Second

// sourceTree finds an output that has joined the source alone, while the packets still come by the shared tree.
func (c *Case) sourceTree() finding {
	for _, index := range c.outputs() {
		if c.In != 0 && c.In != c.ToSource.Hop.IfIndex && index != c.In && !slices.Contains(c.SourceTree.Out, index) {
			return broken(SourceSilent, "%s is served by the source's tree, and packets come only by the shared tree", c.Name(index)).
				do("Check the route and the PIM neighbor toward the source: `pimd show rpf %s`.", c.Source)
		}
	}
	return finding{}
}

// outputMTU goes by the counts as well, since the kernel may batch small packets into a large one.
func (c *Case) outputMTU() finding {
	came := c.Sample.Arriving(c.Source, c.In)
	for _, index := range c.outputs() {
		l, left := c.link(index), c.Sample.Leaving(c.Source, index)
		if came.Size > l.MTU && left.Size <= l.MTU && came.Count-left.Count >= few {
			c.await(glance)
			return broken(mtuExceeded, "packets of %d bytes do not fit the MTU of %s, which is %d", came.Size, l.Name, l.MTU).
				do("Raise the MTU, or have the source send smaller packets. A router does not fragment IPv6.")
		}
	}
	return finding{}
}

// outputLoss is for a queue or a policer that lets some packets pass.
func (c *Case) outputLoss() finding {
	for _, index := range c.outputs() {
		came, left := c.Sample.Passing(c.Source, c.In, index)
		lost := came - left
		switch {
		case lost > 0 && 20*lost >= came:
			c.await(slowStream)
		case came < 3*few:
			c.await(2 * glance)
		}
		if lost >= few && 10*lost >= came {
			name := c.Name(index)
			return broken(droppedOnOutput, "of the packets that are accepted, %d%% do not leave on %s", 100*lost/came, name).
				do("Look for a full queue or a policer (`tc -s qdisc show dev %s`), or a rate limit in the firewall (`nft list ruleset`).", name)
		}
	}
	return finding{}
}

func (c *Case) output() finding {
	came := c.Sample.Arriving(c.Source, c.In)
	var served []string
	for _, index := range c.outputs() {
		switch name := c.Name(index); {
		case c.Sample.Leaving(c.Source, index).Count > 0:
			served = append(served, name)
		case came.Count >= few:
			c.await(glance)
			return broken(droppedOnOutput, "packets are accepted, but none leaves on %s", name).
				do("Look for a firewall rule in FORWARD, POSTROUTING or egress (`nft list ruleset`), or a filter or full queue (`tc -s qdisc show dev %s`).", name)
		default:
			c.await(slowStream)
		}
	}
	if len(served) == 0 {
		return finding{}
	}
	return fine("packets leave on %s", strings.Join(served, ", "))
}

// secondForwarder finds what an Assert should have ended within a packet or two.
func (c *Case) secondForwarder() finding {
	for _, index := range c.outputs() {
		if sender, ours, theirs := c.Sample.Rival(c.Source, index); theirs >= few && 2*theirs >= ours {
			c.await(slowStream)
			return broken(duplicated, "the router with the MAC address %s forwards the stream onto %s too, and no Assert stops it", sender, c.Name(index)).
				do("Check that its daemon runs and is our neighbor. The kernel of a dead pimd forwards until restart.lapse is over.")
		}
	}
	return finding{}
}
