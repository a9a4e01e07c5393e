package why

import (
	"strings"
	"time"

	"pimd/internal/base/report"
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

// The counters that have a check of their own.
const (
	roleOff          = "rp_role_off"
	hopLimitExceeded = "data_hop_limit"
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
	case m.Reason != rpmap.ReasonScope && c.Source.IsValid() && len(c.Downstream) > 0 && c.In != 0 && c.Downstream[0].Forwarding:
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
	case c.RPRefusal == roleOff:
		return broken(roleOff, "we own %s, but are not configured as its RP", c.Mapping.RP).
			do("Set rp.enabled = true, list %s in rp.addresses, and reload.", c.Mapping.RP)
	}
	return fine("we are the RP")
}

func (c *Case) policy() finding {
	const allow = "If that is not intended, change the setting and reload."
	if c.RPRefusal != "" {
		return broken(c.RPRefusal, "%s", report.Named(c.RPRefusal).Meaning).do(allow)
	}
	for _, path := range c.paths() {
		if path.Bounded {
			return broken("boundary_refused", "the way to %s crosses %s, whose boundary_scope stops the group", path.Target, c.Name(path.Hop.IfIndex)).
				do("Use a group of wider scope, or lower boundary_scope.")
		}
	}
	if r := report.Named(c.Refusal); r != nil && c.RefusedOn == 0 {
		return broken(r.Name, "%s", r.Meaning).do(allow)
	} else if r != nil && !c.servesAnyone() {
		return broken(r.Name, "on %s: %s", c.Name(c.RefusedOn), r.Meaning).do(allow)
	}
	f := c.Fault
	if f == nil || f.Counter.Name == hopLimitExceeded || f.Counter.Name == roleOff || c.FaultAge > refusalMemory || c.overcome() {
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
		if to.Forwarding && to.IfIndex == c.Fault.IfIndex {
			return true
		}
	}
	return false
}

func (c *Case) hopLimit() finding {
	if f := c.Fault; f != nil && f.Counter.Name == hopLimitExceeded && c.FaultAge <= hopLimitMemory {
		return broken("hop_limit", "packets from %s arrive with no hops left", f.Source).
			do("Have the sender raise its hop limit (IPV6_MULTICAST_HOPS, often called TTL). The default of 1 crosses no router.")
	}
	return finding{}
}

// paths returns the reverse paths that the flow depends on here, that of its packets last.
func (c *Case) paths() []pim.ReversePath {
	var paths []pim.ReversePath
	if c.Mapping.RP.IsValid() && !c.OwnsRP && (!c.OnSPT || c.ToSource.Direct && !c.servesAnyone()) {
		paths = append(paths, c.ToRP)
	}
	if c.OnSPT && (c.ToSource.Hop.IfIndex != 0 || !c.ToSource.Direct && !c.Registered) {
		paths = append(paths, c.ToSource)
	}
	return paths
}

func (c *Case) route() finding {
	var routes []string
	for _, path := range c.paths() {
		code, what := "no_route_to_source", "the source"
		if path.Target == c.Mapping.RP {
			code, what = "no_route_to_rp", "the RP"
		}
		if path.Hop.IfIndex == 0 {
			return broken(code, "no route to %s, %s", what, path.Target).
				do("Fix unicast routing (`ip -6 route get %s`), or add an [[rpf.route]].", path.Target)
		}
		route := what + " is reached on " + c.Name(path.Hop.IfIndex)
		if path.Hop.Gateway.IsValid() {
			route += " via " + path.Hop.Gateway.String()
		}
		routes = append(routes, route)
	}
	return fine("%s", strings.Join(routes, "; "))
}

func (c *Case) neighbor() finding {
	paths := c.paths()
	if len(paths) == 0 || c.ToSource.Direct && c.ToSource.Hop.IfIndex == 0 {
		return finding{}
	}
	path := paths[len(paths)-1]
	name, next := c.Name(path.Hop.IfIndex), path.Hop.Gateway
	if !next.IsValid() {
		next = path.Target
	}
	switch {
	case !path.Enabled:
		return broken("no_pim_neighbor", "the way to %s is on %s, where pimd does not route", path.Target, name).
			do("Add an [[interface]] for %s, or see its state in `pimd show interfaces`.", name)
	case c.OnSPT && path.Direct:
		return fine("the source is directly connected")
	case !path.Neighbor.IsValid():
		return broken("no_pim_neighbor", "the next hop %s on %s is no PIM neighbor", next, name).
			do("Run PIM on that router's interface, and check `pimd show neighbors` and the settings of %s.", name)
	}
	return fine("Joins go to %s on %s", path.Neighbor, name)
}
