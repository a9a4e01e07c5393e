package why

import "fmt"

// switchAdvice returns a sentence to add if a snooping switch may be why no packet comes.
// It knows the Querier's port by the Queries, and any other router's only by RFC 4286.
func (c *Case) switchAdvice() string {
	path := c.upstream()
	switch l := c.link(path.Hop.IfIndex); {
	case !l.routed() || l.PointToPoint || l.MLD.IsQuerier:
	case !l.Settings.MRD:
		return fmt.Sprintf(" We are not the querier on %s and have mrd = false, so a snooping switch there withholds streams: set mrd = true.", l.Name)
	case path.Direct && l.MLD.Querier.IsValid():
		return fmt.Sprintf(" We are not the querier on %s: if a snooping switch there ignores RFC 4286, make our port a static router port.", l.Name)
	}
	return ""
}
