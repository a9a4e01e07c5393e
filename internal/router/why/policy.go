package why

import (
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/pim"
)

// This file checks filters, boundaries and limits.

var (
	boundaryRefused = Cause{"boundary_refused", Here}
	joinBounded     = Cause{"pim_join_boundary", Here}
	joinRefused     = Cause{"pim_join_refused", Here}
	joinWrongRP     = Cause{"pim_join_wrong_rp", Here}
)

const (
	allow     = "If that is not intended, change the setting and reload."
	widenOrGo = "Use a group of wider scope, or lower boundary_scope."
)

func (c *Case) rpPolicy() finding {
	if r := report.Named(c.RPRefusal); r != nil {
		return broken(counted(r), "%s", r.Meaning).do(allow)
	}
	return finding{}
}

func (c *Case) boundary() finding {
	for _, path := range c.paths() {
		if path.Bounded {
			return broken(boundaryRefused, "the way to %s crosses %s, whose boundary_scope stops the group", path.Target, c.Name(path.Hop.IfIndex)).
				do(widenOrGo)
		}
	}
	return finding{}
}

// joinPolicy needs no refused Join to go by: after a reload, the next may be a minute away.
func (c *Case) joinPolicy() finding {
	switch l := c.link(c.Asker); {
	case l.Settings == nil || c.servesAnyone():
	case l.Settings.Bounds(c.Group):
		return broken(joinBounded, "the boundary_scope of %s stops the group", l.Name).do(widenOrGo)
	case !l.Settings.JoinGroups.Allows(c.Group):
		return broken(joinRefused, "join_groups on %s does not allow the group", l.Name).do(allow)
	case c.Source.IsValid() && !l.Settings.JoinSources.Allows(c.Source):
		return broken(joinRefused, "join_sources on %s does not allow the source", l.Name).do(allow)
	}
	return finding{}
}

func (c *Case) sourcePolicy() finding {
	switch r := report.Named(c.Refusal); {
	case r == nil:
	case c.RefusedOn == 0:
		return broken(counted(r), "%s", r.Meaning).do(allow)
	case !c.servesAnyone():
		return c.refusedOnLink()
	}
	return finding{}
}

// lastRefusal finds what was refused without leaving any state.
func (c *Case) lastRefusal() finding {
	f := c.Fault
	if f == nil || f.Counter.Name == hopLimitCounter || f.Counter.Name == writeCounter || counted(f.Counter) == roleOff || c.since(f.At) > refusalMemory || c.overcome() {
		return fine("no filter, boundary or limit has refused it")
	}
	refused := broken(counted(f.Counter), "refused%s: %s", c.occasion(*f), f.Counter.Meaning)
	switch heaviest := c.heaviest(*f); {
	case heaviest != "":
		refused.detail += heaviest
		return refused.do("Stop or filter that user, or raise the limit under [limits] on every router and reload.")
	case f.Counter.Limit:
		return refused.do("Raise it under [limits] and reload, or find what uses it up with `pimd show counters`.")
	case f.Counter.Name == "mld_ssm_needs_source":
		return refused.do("Have the listener join with a source, over MLDv2; for MLDv1 hosts, add an [[interface.ssm_map]]. " +
			"One MLDv1 querier makes all hosts fall back: give a Linux bridge mcast_mld_version 2.")
	case f.Counter.Name == "mld_proxy_v1_querier":
		return refused.do("Have the provider speak MLDv2, or map the group to its source there. Remove mld_version = 1 if it is set.")
	case refused.cause == joinWrongRP:
		return refused.do("Compare `pimd rp %s` here and there: all routers must map the group to one RP.", c.Group)
	}
	return refused.do(allow)
}

// stateLimits count the reports and Joins for which there was no room.
var stateLimits = []string{"limit_routes", "limit_routes_per_interface", "limit_embedded_rps", "mld_group_limit", "mld_source_limit"}

// heaviest names who has most of the limit behind a fault, if there is one.
func (c *Case) heaviest(f report.Fault) string {
	if h := c.Heaviest(f.Counter, f.About); h != (api.Holder{}) {
		return "; the heaviest user is " + h.String()
	}
	return ""
}

// overcome reports whether the interface of the last refusal has been served since.
func (c *Case) overcome() bool {
	return slices.ContainsFunc(c.Downstream, func(to pim.Receiver) bool { return to.Forwarding && to.IfIndex == c.Fault.IfIndex })
}

// occasion says where, from whom and when, as in " on eth0, from fe80::1, 3s ago".
func (c *Case) occasion(f report.Fault) (text string) {
	if f.IfIndex != 0 {
		text = " on " + c.Name(f.IfIndex)
	}
	if f.Peer.IsValid() {
		text += ", from " + f.Peer.String()
	}
	return text + ", " + c.since(f.At).Round(time.Second).String() + " ago"
}
