package cli

import (
	"cmp"
	"fmt"
	"strings"

	"pimd/internal/api"
	"pimd/internal/base/table"
	"pimd/internal/base/tomlfile"
)

// InterfaceColumns are those of `show interfaces`.
var InterfaceColumns = []table.Column[api.Interface]{
	{Title: "interface", Cell: func(i api.Interface) string { return i.Name }},
	{Title: "state", Cell: func(i api.Interface) string { return string(i.State) }},
	{Title: "address", Cell: func(i api.Interface) string { return address(i.Address) }},
	{Title: "pim", Cell: func(i api.Interface) string { return cmp.Or(when(!i.PIM, "off"), when(i.Passive, "passive"), "on") }},
	{Title: "mld", Cell: func(i api.Interface) string {
		return cmp.Or(when(i.MLDProxy, "proxy-v"+number(i.MLDVersion)), when(!i.MLD, "off"), "v"+number(i.MLDVersion))
	}},
	{Title: "neighbors", Cell: func(i api.Interface) string { return number(i.Neighbors) }},
	{Title: "groups", Cell: func(i api.Interface) string { return number(i.Groups) }},
	{Title: "uptime", Cell: func(i api.Interface) string { return when(i.State == api.InterfaceUp, span(i.Uptime)) }},
	{Title: "dr", Below: true, Cell: func(i api.Interface) string { return cmp.Or(when(i.IsDR, "self"), address(i.DR)) }},
	{Title: "querier", Below: true, Cell: func(i api.Interface) string { return cmp.Or(when(i.IsQuerier, "self"), address(i.Querier)) }},
	{Title: "external", Below: true, Cell: func(i api.Interface) string { return strings.Trim(fmt.Sprint(i.ExternalSources), "[]") }},
	{Title: "timers", Below: true, Cell: timers},
	{Title: "received/sent", Below: true, Cell: messages},
}

// NeighborColumns are those of `show neighbors`.
var NeighborColumns = []table.Column[api.Neighbor]{
	{Title: "interface", Cell: func(n api.Neighbor) string { return n.Interface }},
	{Title: "address", Cell: func(n api.Neighbor) string { return address(n.Address) }},
	{Title: "priority", Cell: func(n api.Neighbor) string {
		if n.DRPriority == nil {
			return ""
		}
		return number(*n.DRPriority)
	}},
	{Title: "dr", Cell: func(n api.Neighbor) string { return when(n.IsDR, "yes") }},
	{Title: "uptime", Cell: func(n api.Neighbor) string { return span(n.Uptime) }},
	{Title: "expires", Cell: func(n api.Neighbor) string { return cmp.Or(remaining(n.Expires), "never") }},
	{Title: "also", Below: true, Cell: func(n api.Neighbor) string { return addresses(n.Addresses) }},
}

// GroupColumns are those of `show groups`.
var GroupColumns = []table.Column[api.Group]{
	{Title: "interface", Cell: func(g api.Group) string { return g.Interface }},
	{Title: "group", Cell: func(g api.Group) string { return address(g.Group) }},
	{Title: "from", Cell: func(g api.Group) string {
		return words(when(g.Version != 0, "MLDv"+number(g.Version)), when(g.Static, "static"), when(g.Upstream, "upstream"))
	}},
	{Title: "uptime", Cell: func(g api.Group) string { return span(g.Uptime) }},
	{Title: "expires", Cell: func(g api.Group) string { return remaining(g.Expires) }},
	{Title: "sources", Cell: func(g api.Group) string {
		excludes := g.Mode == api.ModeExclude
		return words(when(excludes, "any"), when(excludes && len(g.Sources) > 0, "but"), addresses(g.Sources))
	}},
}

// RouteColumns are those of `show routes`.
var RouteColumns = []table.Column[api.Route]{
	{Title: "group", Cell: func(r api.Route) string { return address(r.Group) }},
	{Title: "source", Cell: func(r api.Route) string { return cmp.Or(address(r.Source), "*") }},
	{Title: "in", Cell: func(r api.Route) string { return r.Incoming }},
	{Title: "out", Cell: func(r api.Route) string { return strings.Join(r.Outgoing, " ") }},
	{Title: "uptime", Cell: func(r api.Route) string { return span(r.Uptime) }},
	{Title: "state", Below: true, Cell: func(r api.Route) string {
		return words(when(r.Joined, "joined"), when(r.SPT, "spt"), when(r.RPTPruned, "rpt-pruned"),
			when(r.Register != "", "register-"+r.Register), when(r.Installed, "installed"), when(r.Held, "held"))
	}},
	{Title: "rp", Below: true, Cell: func(r api.Route) string { return address(r.RP) }},
	{Title: "upstream", Below: true, Cell: func(r api.Route) string { return address(r.Upstream) }},
	{Title: "next join", Below: true, Cell: func(r api.Route) string { return remaining(r.NextJoin) }},
	{Title: "keepalive", Below: true, Cell: func(r api.Route) string { return remaining(r.Keepalive) }},
	{Title: "traffic", Below: true, Cell: traffic},
	{Title: "downstream", Below: true, Cell: downstream},
}

func traffic(r api.Route) string {
	return when(r.Installed || r.Packets > 0, fmt.Sprintf("%d packets, %s, %s, %s",
		r.Packets, scaled(float64(r.Bytes), "B"), scaled(r.PacketRate, "pps"), scaled(r.BitRate, "bit/s"))) +
		when(r.WrongInterface > 0, fmt.Sprintf(", %d on the wrong interface", r.WrongInterface))
}

func downstream(r api.Route) string {
	texts := make([]string, len(r.Downstream))
	for i, d := range r.Downstream {
		state := words(
			when(d.Listeners != "", "listeners-"+d.Listeners), d.Join, when(d.RPT != "", "rpt-"+d.RPT), remaining(d.Expires),
			when(d.Assert != "", "assert-"+d.Assert), when(d.AssertWinner.IsValid(), "winner="+d.AssertWinner.String()))
		texts[i] = d.Interface + when(state != "", " ("+state+")")
	}
	return strings.Join(texts, ", ")
}

// RPColumns are those of `show rp`.
var RPColumns = []table.Column[api.RP]{
	{Title: "rp", Cell: func(r api.RP) string { return address(r.Address) }},
	{Title: "groups", Cell: func(r api.RP) string { return tomlfile.FormatValid(r.Groups) }},
	{Title: "origin", Cell: func(r api.RP) string { return r.Origin }},
	{Title: "active", Cell: func(r api.RP) string { return number(r.Active) }},
	{Title: "via", Cell: func(r api.RP) string {
		return cmp.Or(when(r.Self, "self"), words(r.Incoming, address(r.Upstream)))
	}},
	{Title: "priority", Cell: func(r api.RP) string { return when(r.Origin == "bsr", number(r.Priority)) }},
	{Title: "expires", Cell: func(r api.RP) string { return remaining(r.Expires) }},
	{Title: "anycast peers", Below: true, Cell: func(r api.RP) string { return addresses(r.AnycastPeers) }},
}

// BSRColumns are those of `show bsr`.
var BSRColumns = []table.Column[api.BSR]{
	{Title: "scope", Cell: func(b api.BSR) string { return cmp.Or(when(b.Scope == 0, "global"), number(b.Scope)) }},
	{Title: "state", Cell: func(b api.BSR) string { return b.State }},
	{Title: "bsr", Cell: func(b api.BSR) string { return address(b.Address) }},
	{Title: "priority", Cell: func(b api.BSR) string { return when(b.Address.IsValid(), number(b.Priority)) }},
	{Title: "hash", Cell: func(b api.BSR) string { return when(b.Address.IsValid(), "/"+number(b.HashMaskLength)) }},
	{Title: "mappings", Cell: func(b api.BSR) string { return number(b.Mappings) }},
	{Title: "expires", Cell: func(b api.BSR) string { return remaining(b.Expires) }},
}

// CounterColumns are those of `show counters`.
var CounterColumns = []table.Column[api.Counter]{
	{Title: "counter", Cell: func(c api.Counter) string { return c.Name }},
	{Title: "value", Cell: func(c api.Counter) string { return number(c.Value) }},
	{Title: "ago", Cell: func(c api.Counter) string { return when(c.Value > 0, span(c.LastAgo)) }},
	{Title: "meaning", Cell: func(c api.Counter) string { return when(c.Fault, "FAULT: ") + c.Reason }},
	{Title: "last", Below: true, Cell: func(c api.Counter) string { return subject(c.Last) }},
	{Title: "heaviest", Below: true, Cell: func(c api.Counter) string { return when(c.Heaviest != api.Holder{}, c.Heaviest.String()) }},
}
