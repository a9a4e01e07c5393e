package why

import (
	"slices"
	"time"

	"pimd/internal/bfd"
)

// This file checks whether BFD is why the next hop is no neighbor.

var bfdDown = Cause{"bfd_down", Here}

func (c *Case) bfd() finding {
	next := c.nextHop()
	for _, s := range c.BFD {
		switch {
		case s.IfIndex != c.upstreamLink() || s.Address != next && !slices.Contains(s.Secondary, next):
		case s.State == bfd.Up && s.Failures > 0:
			return broken(noNeighbor, "the next hop %s on %s was removed when its BFD session failed. The session is up again, but no Hello has come since", next, c.Name(s.IfIndex)).
				do("Wait for its next Hello. With BFD on for PIM there too, a pimd sends one at once.")
		case s.Failed:
			return broken(bfdDown, "the next hop %s on %s was removed %s ago, when its BFD session failed: %s",
				next, c.Name(s.IfIndex), s.Since.Round(time.Second), s.LastFailure).
				do("Check that router and the link, or route around them. If both are sound, let UDP port 3784 through, or raise bfd_interval.")
		}
	}
	return finding{}
}
