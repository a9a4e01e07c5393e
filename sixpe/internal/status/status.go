// Package status holds the rows that `sixped show` prints.
package status

import (
	"net/netip"
	"strconv"
	"time"

	"pimd/internal/base/table"
	"pimd/internal/base/tomlfile"
	"pimd/sixpe/internal/plan"
)

// The commands of the control socket.
const (
	PeersCommand  = "peers"
	RoutesCommand = "routes"
)

// Peer is a BGP session.
type Peer struct {
	Address         netip.Addr `json:"address"`
	AS              uint32     `json:"as"`
	Role            string     `json:"role"`
	State           string     `json:"state"`
	UptimeSeconds   int64      `json:"uptime_seconds"`
	Received        uint64     `json:"received"`
	Accepted        int        `json:"accepted"` // by the import filter
	Stale           int        `json:"stale"`    // kept over the peer's restart
	Advertised      uint64     `json:"advertised"`
	GracefulRestart bool       `json:"graceful_restart"` // both ends sent the capability
	BFD             string     `json:"bfd,omitempty"`
	Reason          string     `json:"reason,omitempty"` // why it is down, or its BFD cannot run
}

// Route is one path to a prefix, or a prefix of our own.
type Route struct {
	Prefix    netip.Prefix `json:"prefix"`
	Local     bool         `json:"local"`
	Withdrawn bool         `json:"withdrawn,omitempty"` // ours, and not advertised
	Discard   bool         `json:"discard,omitempty"`   // ours, with a discard route
	Stale     bool         `json:"stale,omitempty"`     // kept over a restart, the peer's or ours
	Peer      netip.Addr   `json:"peer,omitzero"`
	NextHop   netip.Addr   `json:"next_hop,omitzero"`
	BGPLabels plan.Stack   `json:"bgp_labels,omitempty"` // as advertised
	Installed bool         `json:"installed"`
	Labels    plan.Stack   `json:"labels,omitempty"` // as pushed
	Gateway   netip.Addr   `json:"gateway,omitzero"`
	Interface string       `json:"interface,omitempty"`
	Tunnel    string       `json:"tunnel,omitempty"`
	Reason    string       `json:"reason,omitempty"` // why the route or its tunnel is missing
}

// PeerColumns lays out Peer as text.
var PeerColumns = []table.Column[Peer]{
	{Title: "PEER", Cell: func(p Peer) string { return p.Address.String() }},
	{Title: "AS", Cell: func(p Peer) string { return strconv.FormatUint(uint64(p.AS), 10) }},
	{Title: "ROLE", Cell: func(p Peer) string { return p.Role }},
	{Title: "STATE", Cell: func(p Peer) string { return p.State }},
	{Title: "UPTIME", Cell: func(p Peer) string { return (time.Duration(p.UptimeSeconds) * time.Second).String() }},
	{Title: "RECEIVED", Cell: func(p Peer) string { return strconv.FormatUint(p.Received, 10) }},
	{Title: "ACCEPTED", Cell: func(p Peer) string { return strconv.Itoa(p.Accepted) }},
	{Title: "ADVERTISED", Cell: func(p Peer) string { return strconv.FormatUint(p.Advertised, 10) }},
	{Title: "BFD", Cell: func(p Peer) string { return p.BFD }},
	{Title: "REASON", Cell: func(p Peer) string { return p.Reason }, Below: true},
}

// RouteColumns lays out Route as text.
var RouteColumns = []table.Column[Route]{
	{Title: "PREFIX", Cell: func(r Route) string { return r.Prefix.String() }},
	{Title: "NEXT HOP", Cell: func(r Route) string { return tomlfile.FormatValid(r.NextHop) }},
	{Title: "STATE", Cell: Route.state},
	{Title: "LABELS", Cell: Route.labels},
	{Title: "VIA", Cell: func(r Route) string { return tomlfile.FormatValid(r.Gateway) }},
	{Title: "INTERFACE", Cell: func(r Route) string { return r.Interface }},
	{Title: "TUNNEL", Cell: func(r Route) string { return r.Tunnel }},
	{Title: "REASON", Cell: func(r Route) string { return r.Reason }, Below: true},
}

func (r Route) state() string {
	switch {
	case r.Withdrawn:
		return "withdrawn"
	case r.Local:
		return "local"
	case r.Installed && r.Stale:
		return "stale"
	case r.Installed:
		return "installed"
	}
	return "unused"
}

func (r Route) labels() string {
	if r.Installed {
		return r.Labels.String()
	}
	return r.BGPLabels.String()
}
