package api

import "net/netip"

// Timers are those of an interface.
type Timers struct {
	Hello          Seconds `json:"hello_interval_seconds"`
	NextHello      Seconds `json:"next_hello_seconds,omitzero"`
	Join           Seconds `json:"join_interval_seconds"`
	Query          Seconds `json:"query_interval_seconds,omitzero"` // the querier's
	Robustness     int     `json:"robustness,omitzero"`
	NextQuery      Seconds `json:"next_query_seconds,omitzero"`
	QuerierExpires Seconds `json:"querier_expires_seconds,omitzero"`
}

// Messages are the counts of an interface.
type Messages struct {
	Hellos        Exchange `json:"hellos"`
	JoinPrunes    Exchange `json:"join_prunes"`
	Asserts       Exchange `json:"asserts"`
	Bootstraps    Exchange `json:"bootstraps"`
	Queries       Exchange `json:"queries"`
	Reports       uint64   `json:"reports_received"`
	Registers     uint64   `json:"registers_received"`
	RegisterStops uint64   `json:"register_stops_received"`
	Faults        uint64   `json:"faults"`
}

// Exchange counts one kind of message.
type Exchange struct {
	Received uint64 `json:"received"`
	Sent     uint64 `json:"sent"`
}

// RPF is the answer of `show rpf`.
type RPF struct {
	Address    netip.Addr   `json:"address"`
	Group      netip.Addr   `json:"group,omitzero"` // if that was asked for; Address is then its RP
	Self       bool         `json:"self"`
	Prefix     netip.Prefix `json:"prefix,omitzero"`
	NextHops   []NextHop    `json:"next_hops"`
	Incoming   string       `json:"incoming,omitzero"`
	Upstream   netip.Addr   `json:"upstream,omitzero"`
	Direct     bool         `json:"directly_connected"`
	Preference uint32       `json:"preference"`
	Metric     uint32       `json:"metric"`
}

// NextHop is one of a route's.
type NextHop struct {
	Interface string     `json:"interface"`
	Gateway   netip.Addr `json:"gateway,omitzero"`
}
