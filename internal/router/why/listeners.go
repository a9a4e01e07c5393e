package why

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pimd/internal/api"
	"pimd/mroute"
)

// This file checks that somebody wants the flow, and that we could have heard so.

var (
	noListeners     = Cause{"no_listeners", Downstream}
	sourceNotWanted = Cause{"source_not_wanted", Downstream}
)

// reportCounters count the MLD messages that are dropped unread.
var reportCounters = []string{"mld_bad_hop_limit", "mld_no_router_alert", "mld_bad_sender", "mld_unspecified_sender", "mld_bad_checksum", "mld_malformed"}

const mostSuspects = 4

func (c *Case) otherSources() finding {
	if len(c.Downstream) > 0 || !c.Source.IsValid() || c.Asker != 0 || c.ToSource.Direct {
		return finding{}
	}
	for _, l := range c.Links {
		const advice = "Correct the source filter of the listener. `pimd show groups` has the whole list."
		switch h := l.Hosts; {
		case h.Mode == mroute.Exclude && slices.Contains(h.Sources, c.Source):
			return broken(sourceNotWanted, "the hosts on %s have joined the group, but exclude this source", l.Name).do(advice)
		case h.Mode == mroute.Include && len(h.Sources) > 0 && !slices.Contains(h.Sources, c.Source):
			return broken(sourceNotWanted, "the hosts on %s have joined only other sources, such as %s", l.Name, h.Sources[0]).do(advice)
		}
	}
	return finding{}
}

func (c *Case) listeners() finding {
	var who []string
	for _, to := range c.Downstream {
		if l := c.link(to.IfIndex); l.Settings != nil && l.Settings.MLDProxy {
			who = append(who, "the upstream interface "+l.Name)
		} else if to.Listeners {
			who = append(who, "hosts on "+c.Name(to.IfIndex))
		}
		if to.Joined {
			who = append(who, "a router on "+c.Name(to.IfIndex))
		}
	}
	switch {
	case len(who) > 0:
		return fine("wanted by %s", strings.Join(who, ", "))
	case c.Registering > 0:
		return fine("none yet, besides the RP")
	case c.Stopped:
		return broken(noListeners, "the RP %s has stopped our Registers and has not joined, so it has no listener or refuses the source%s", c.Mapping.RP, c.suspects()).
			do("If somebody listens, check that their router has the same RP: run %s there.", c.trace())
	case c.Asker != 0:
		return broken(noListeners, "no Join has come on %s", c.Name(c.Asker)).do("Check that nothing drops PIM (protocol 103) on that link.")
	}
	return broken(noListeners, "no host has joined here, and no router has sent a Join%s", c.suspects()).
		do("A listener on one of our links must join this group on that link, with MLD on here and no switch or firewall dropping its reports. "+
			"For one behind another router, run %s on that router.", c.trace())
}

// suspects says where a listener could have gone unheard.
func (c *Case) suspects() string {
	var found []string
	for _, l := range c.Links {
		if reason := c.deafness(l); reason != "" && l.Index != c.upstreamLink() {
			found = append(found, fmt.Sprintf(". Hosts on %s are not heard: %s", l.Name, reason))
		}
	}
	found = found[:min(len(found), mostSuspects)]
	for _, f := range c.recent(slices.Concat(helloCounters, reportCounters)...) {
		oneWay := ""
		if f.Counter.Name == notNeighborCounter {
			oneWay = ", or whose Hellos pass one way only"
		}
		found = append(found, fmt.Sprintf(". Dropped%s: %s%s", c.occasion(f), f.Counter.Meaning, oneWay))
	}
	// A flood pushes a group's own refusal out of memory.
	for _, f := range c.recent(stateLimits...) {
		found = append(found, fmt.Sprintf(". Refused%s: %s%s", c.occasion(f), f.Counter.Meaning, c.heaviest(f)))
	}
	return strings.Join(found, "")
}

// deafness returns why no host on a link can join the flow, if that is so.
func (c *Case) deafness(l Link) string {
	numbered := slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return mroute.RoutableSource(p.Addr()) })
	switch s := l.Settings; {
	case l.Loopback || s != nil && s.MLDProxy || l.State == api.InterfaceShared || l.Master != 0:
	case l.Problem.Detail != "":
		return l.Problem.Detail + ". " + strings.TrimSuffix(l.Problem.Advice, ".")
	case s == nil && c.Config.Interface(l.Name) == nil:
		if numbered {
			return "it has no [[interface]] in the config"
		}
	case s == nil || !s.MLD:
		return "MLD is off there (mld = false)"
	case !l.routed():
		return "its state is " + string(l.State)
	case s.Bounds(c.Group):
		return "its boundary_scope stops the group"
	case !s.MLDGroups.Allows(c.Group):
		return "its mld_groups does not allow the group"
	case c.Source.IsValid() && !s.MLDSources.Allows(c.Source):
		return "its mld_sources does not allow the source"
	}
	return ""
}
