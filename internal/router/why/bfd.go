package why

import (
	"slices"
	"time"
)

// This file checks whether BFD is why the next hop is no neighbor.

var bfdDown = Cause{"bfd_down", Here}

func (c *Case) bfd() finding {
	next := c.nextHop()
	for _, s := range c.BFD {
		if s.Failed && s.IfIndex == c.upstreamLink() && (s.Address == next || slices.Contains(s.Secondary, next)) {
			return broken(bfdDown, "the next hop %s on %s was removed %s ago, when its BFD session failed: %s",
				next, c.Name(s.IfIndex), s.Since.Round(time.Second), s.LastFailure).
				do("Check that router and the link, or route around them. If both are sound, let UDP port 3784 through, or raise bfd_interval.")
		}
	}
	return finding{}
}
