package why

import (
	"fmt"
	"strings"

	"pimd/internal/base/report"
)

// This file checks the links that a working stream leaves out. The listener who misses it may be on one.

// refusedOnLink comes last while another link is served, so that it hides no fault of that link.
func (c *Case) refusedOnLink() finding {
	if r := report.Named(c.Refusal); r != nil && c.RefusedOn != 0 {
		return broken(counted(r), "on %s: %s", c.Name(c.RefusedOn), r.Meaning).do(allow)
	}
	return finding{}
}

// others is no fault: most routers have such links on purpose.
func (c *Case) others() finding {
	if c.Asker != 0 {
		return finding{}
	}
	var found []string
	for _, to := range c.Downstream {
		if to.Listeners && !to.Forwarding && !to.Upstream && to.DR.IsValid() && !to.LostTo.IsValid() {
			found = append(found, fmt.Sprintf("%s is the DR on %s, and should serve the listeners there", to.DR, c.Name(to.IfIndex)))
		}
	}
	for _, l := range c.Links {
		if reason := c.deafness(l); reason != "" && l.Index != c.upstreamLink() && l.Up && l.Neighbors == 0 {
			found = append(found, fmt.Sprintf("hosts on %s are not heard: %s", l.Name, reason))
		}
	}
	return fine("%s", strings.Join(found[:min(len(found), mostSuspects)], "; ")).do("If the listener is on such a link, that is where to look.")
}
