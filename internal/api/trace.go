package api

import "net/netip"

// CommandTrace takes a Question, and answers with one Trace.
const CommandTrace = "trace"

// Trace is the result of `pimd trace`.
type Trace struct {
	Group     netip.Addr `json:"group"`
	Source    netip.Addr `json:"source,omitzero"`
	Hops      []Hop      `json:"hops"` // from this router toward the source
	BrokenHop int        `json:"broken_hop,omitzero"`
	Verdict   Step       `json:"verdict"`
}

// Hop is one router of a Trace. Of one that has not answered, only the address is known.
type Hop struct {
	Hop            int        `json:"hop"` // from 1
	Router         netip.Addr `json:"router,omitzero"`
	Answered       bool       `json:"answered"`
	Incoming       string     `json:"incoming,omitzero"`
	Outgoing       string     `json:"outgoing,omitzero"`
	Upstream       netip.Addr `json:"upstream,omitzero"`
	RP             netip.Addr `json:"rp,omitzero"`
	IsRP           bool       `json:"is_rp"`
	FirstHop       bool       `json:"first_hop"` // the source is on its link
	PacketRate     *float64   `json:"packets_per_second,omitzero"`
	Loss           *float64   `json:"loss_percent,omitzero"` // on the way from the next hop
	ForwardingCode string     `json:"forwarding_code,omitzero"`
	Code           string     `json:"code,omitzero"` // of its own `why`
}
