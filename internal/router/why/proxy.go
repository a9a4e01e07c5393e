package why

import "slices"

// This file checks the way through an upstream link of an MLD proxy, which takes Reports in place of Joins.

var (
	upstreamDown   = Cause{"mld_proxy_down", Here}
	upstreamSilent = Cause{"source_silent", Upstream}
)

// proxyLink returns the first interface with mld_proxy, if there is one.
func (c *Case) proxyLink() (Link, bool) {
	i := slices.IndexFunc(c.Links, func(l Link) bool { return l.Settings != nil && l.Settings.MLDProxy })
	if i < 0 {
		return Link{}, false
	}
	return c.Links[i], true
}

func (c *Case) proxy() finding {
	path := c.upstream()
	switch l := c.link(path.Hop.IfIndex); {
	case !path.Proxy:
		return finding{}
	case !l.Hosts.Upstream:
		return fine("%s is the upstream interface, and nothing of the group is reported there", l.Name)
	default:
		return fine("reported on %s in MLDv%d, in place of a Join", l.Name, l.MLD.Version)
	}
}

// proxySilence knows more than the counters do: no trace goes beyond a proxy.
func (c *Case) proxySilence() finding {
	path := c.upstream()
	l := c.link(path.Hop.IfIndex)
	if !path.Proxy || !c.silent() {
		return finding{}
	}
	f := broken(upstreamSilent, "%s on %s", c.silence(), l.Name)
	if !l.MLD.Querier.IsValid() {
		return f.do("All is ready here, but no Query has come on %s yet. Check that a multicast router or the source is on that link.", l.Name)
	}
	return f.do("All is ready here. Check that the source sends, and that %s, the querier on %s, serves the group.", l.MLD.Querier, l.Name)
}

// querierRule explains a DR that is only the Querier.
func (c *Case) querierRule() finding {
	if _, proxy := c.proxyLink(); !proxy || c.servesAnyone() {
		return finding{}
	}
	for _, l := range c.Links {
		concerned := l.Hosts.Address.IsValid() || c.ToSource.Direct && l.Index == c.ToSource.Hop.IfIndex
		if concerned && l.routed() && l.Settings.MLD && l.Settings.RequireQuerier && l.Neighbors == 0 && !l.MLD.IsQuerier {
			return broken(notDR, "%s is the MLD querier on %s, and of several proxies only the querier forwards", l.MLD.Querier, l.Name).
				do("If that is a switch, or no proxy, set require_querier = false on %s, and reload.", l.Name)
		}
	}
	return finding{}
}
