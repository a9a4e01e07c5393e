package why

import (
	"strings"
	"time"

	"pimd/pim"
	"pimd/rpmap"
)

// This file checks what the config and the routes decide.

// How long a fault stands as the explanation. A refused report or Join is
// repeated within one Query Interval; data comes more often.
const (
	refusalMemory  = 140 * time.Second
	hopLimitMemory = 10 * time.Second
)

func (c *Case) mapping() finding {
	m := c.Mapping
	switch {
	case m.RP.IsValid():
		return fine("the RP is %s (%s)", m.RP, m.Origin)
	case m.Reason == rpmap.ReasonSSM && c.Source.IsValid():
		return fine("a source-specific group, which needs no RP")
	case m.Reason == rpmap.ReasonSSM:
		return broken("ssm_needs_source", "a source-specific group, and nobody here has named a source").
			do("Listeners must join with a source, over MLDv2; for MLDv1 hosts, add an [[interface.ssm_map]].")
	case m.Reason == rpmap.ReasonGroupRefused || m.Reason == rpmap.ReasonRPRefused:
		return broken(m.Reason.Code(), "no RP: %s", m.Reason).do("Allow it in embedded_rp.groups and embedded_rp.rps, and reload.")
	case m.Reason != rpmap.ReasonScope && c.Source.IsValid() && len(c.Downstream) > 0 && c.Incoming != "" && c.Downstream[0].Forwarding:
		return fine("no RP (%s), but the source was joined by name", m.Reason)
	case m.Origin == rpmap.Embedded:
		return broken(m.Reason.Code(), "the embedded address is unusable: %s", m.Reason).
			do("`pimd rp %s` shows the fields; `pimd group --rp ADDRESS` makes a usable group.", c.Group)
	case m.Reason == rpmap.ReasonNoMapping:
		return broken(m.Reason.Code(), "no RP: %s", m.Reason).do("Use an embedded-RP group, add a [[static_rp]], or check `pimd show bsr`.")
	}
	return broken(m.Reason.Code(), "no RP: %s", m.Reason).do("Use another group, with a scope of 3 or wider.")
}

func (c *Case) role() finding {
	switch {
	case !c.OwnsRP:
		return finding{}
	case c.RPRefusal == pim.RoleOff:
		return broken(pim.RoleOff.Name, "we own %s, but are not configured as its RP", c.Mapping.RP).
			do("Set rp.enabled = true, list %s in rp.addresses, and reload.", c.Mapping.RP)
	}
	return fine("we are the RP")
}

func (c *Case) policy() finding {
	const allow = "If that is not intended, change the setting and reload."
	if c.RPRefusal != nil {
		return broken(c.RPRefusal.Name, "%s", c.RPRefusal.Meaning).do(allow)
	}
	for _, way := range c.ways() {
		if way.Bounded {
			return broken("boundary_refused", "the way to %s crosses %s, whose boundary_scope stops the group", way.Target, c.Name(way.Hop.IfIndex)).
				do("Use a group of wider scope, or lower boundary_scope.")
		}
	}
	if r := c.Refusal; r.Counter != nil && r.Interface() == "" {
		return broken(r.Counter.Name, "%s", r.Counter.Meaning).do(allow)
	} else if r.Counter != nil && !c.servesAnyone() {
		return broken(r.Counter.Name, "on %s: %s", r.Interface(), r.Counter.Meaning).do(allow)
	}
	f := c.Fault
	if f == nil || f.Counter == pim.HopLimitExceeded || f.Counter == pim.RoleOff || c.FaultAge > refusalMemory || c.overcome() {
		return fine("no filter, boundary or limit has refused it")
	}
	where := ""
	if f.IfIndex != 0 {
		where = " on " + c.Name(f.IfIndex)
	}
	if f.Peer.IsValid() {
		where += ", from " + f.Peer.String()
	}
	refused := broken(f.Counter.Name, "refused%s, %s ago: %s", where, c.FaultAge.Round(time.Second), f.Counter.Meaning)
	if strings.Contains(f.Counter.Name, "limit") {
		return refused.do("Raise it under [limits] and reload, or find what uses it up with `pimd show counters`.")
	}
	return refused.do(allow)
}

// overcome reports whether the interface of the last refusal has been served since.
func (c *Case) overcome() bool {
	for _, to := range c.Downstream {
		if to.Forwarding && to.Interface == c.Name(c.Fault.IfIndex) {
			return true
		}
	}
	return false
}

func (c *Case) hopLimit() finding {
	if f := c.Fault; f != nil && f.Counter == pim.HopLimitExceeded && c.FaultAge <= hopLimitMemory {
		return broken("hop_limit", "packets from %s arrive with no hops left", f.Source).
			do("Have the sender raise its hop limit (IPV6_MULTICAST_HOPS, often called TTL). The default of 1 crosses no router.")
	}
	return finding{}
}

// ways returns the reverse paths that the flow depends on here, that of its packets last.
func (c *Case) ways() []pim.Way {
	var ways []pim.Way
	if c.Mapping.RP.IsValid() && !c.OwnsRP && (!c.OnSPT || c.ToSource.Direct && !c.servesAnyone()) {
		ways = append(ways, c.ToRP)
	}
	if c.OnSPT && (c.ToSource.Hop.IfIndex != 0 || !c.ToSource.Direct && !c.Registered) {
		ways = append(ways, c.ToSource)
	}
	return ways
}

func (c *Case) route() finding {
	var routes []string
	for _, way := range c.ways() {
		code, what := "no_route_to_source", "the source"
		if way.Target == c.Mapping.RP {
			code, what = "no_route_to_rp", "the RP"
		}
		if way.Hop.IfIndex == 0 {
			return broken(code, "no route to %s, %s", what, way.Target).
				do("Fix unicast routing (`ip -6 route get %s`), or add an [[rpf.route]].", way.Target)
		}
		route := what + " is reached on " + c.Name(way.Hop.IfIndex)
		if way.Hop.Gateway.IsValid() {
			route += " via " + way.Hop.Gateway.String()
		}
		routes = append(routes, route)
	}
	return fine("%s", strings.Join(routes, "; "))
}

func (c *Case) neighbor() finding {
	ways := c.ways()
	if len(ways) == 0 || c.ToSource.Direct && c.ToSource.Hop.IfIndex == 0 {
		return finding{}
	}
	way := ways[len(ways)-1]
	name, next := c.Name(way.Hop.IfIndex), way.Hop.Gateway
	if !next.IsValid() {
		next = way.Target
	}
	switch {
	case !way.Enabled:
		return broken("no_pim_neighbor", "the way to %s is on %s, where pimd does not route", way.Target, name).
			do("Add an [[interface]] for %s, or see its state in `pimd show interfaces`.", name)
	case c.OnSPT && way.Direct:
		return fine("the source is directly connected")
	case !way.Neighbor.IsValid():
		return broken("no_pim_neighbor", "the next hop %s on %s is no PIM neighbor", next, name).
			do("Run PIM on that router's interface, and check `pimd show neighbors` and the settings of %s.", name)
	}
	return fine("Joins go to %s on %s", way.Neighbor, name)
}
