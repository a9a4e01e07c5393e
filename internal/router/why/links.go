package why

import "pimd/mroute"

// This file explains links that cannot carry PIM or MLD.

var interfaceUnusable = Cause{"interface_unusable", Here}

// Problem is why a configured interface is not routed on. The zero value is none.
type Problem struct{ Detail, Advice string }

// WireGuardAdvice says what lets PIM and MLD through WireGuard.
const WireGuardAdvice = "the peer's AllowedIPs must cover ff00::/8, fe80::/64 and the sources behind it."

// unusableLink looks at the way upstream, and at the link of a source.
func (c *Case) unusableLink() finding {
	for _, index := range []mroute.IfIndex{c.upstreamLink(), c.ToSource.Hop.IfIndex} {
		l := c.link(index)
		if l.Problem.Detail != "" && (index == c.upstreamLink() || l.OnLink(c.Source)) {
			return broken(interfaceUnusable, "%s", l.Problem.Detail).do("%s", l.Problem.Advice)
		}
	}
	return finding{}
}

// tunnelAdvice adds what is peculiar to a kind of link on which no neighbor is heard.
func (l Link) tunnelAdvice() string {
	switch l.Kind {
	case "wireguard":
		return " Each end needs a link-local address, and " + WireGuardAdvice
	case "gre", "gretap", "sit":
		return " A tunnel that inherits its TTL takes PIM only one hop: give it `ttl 64`."
	}
	return ""
}
