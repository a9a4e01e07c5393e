package bsr

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/mroute"
)

const (
	eventBSR     report.EventKind = "bsr_changed" // Peer is the new BSR, which may be us
	eventBSRLost report.EventKind = "bsr_lost"
	eventRPSet   report.EventKind = "bsr_rp_set_changed"
)

var (
	countBSMReceived    = report.NewCounter("bsr_bootstraps_received", "Bootstrap messages received")
	countBSMSent        = report.NewCounter("bsr_bootstraps_sent", "Bootstrap messages sent")
	countAdvertReceived = report.NewCounter("bsr_advertisements_received", "Candidate-RP-Advertisements received")
	countAdvertSent     = report.NewCounter("bsr_advertisements_sent", "Candidate-RP-Advertisements sent")

	// Flooding and elections cause these drops in a healthy network, so they earn no log line.
	countNotRPF       = report.NewCounter("bsr_not_from_rpf_neighbor", "Bootstrap messages passed over, since the sender is not on the way to the BSR")
	countOwn          = report.NewCounter("bsr_own_bootstraps", "our own Bootstrap messages that came back")
	countLatePrimer   = report.NewCounter("bsr_no_forward_unneeded", "No-Forward or unicast Bootstrap messages passed over, since we have not just started")
	countNotPreferred = report.NewCounter("bsr_not_preferred", "Bootstrap messages passed over, since a better BSR is known")

	faultDisabled    = report.NewFault("bsr_disabled", "a BSR message arrived, but bsr.enabled is false")
	faultMalformed   = report.NewFault("bsr_malformed", "a BSR message is truncated or malformed")
	faultDestination = report.NewFault("bsr_bad_destination", "a BSR message has the wrong destination address")
	faultBorder      = report.NewFault("bsr_border", "a BSR message arrived on an interface that is a BSR border")
	faultBoundary    = report.NewFault("bsr_scope_boundary", "a BSR message for a scope zone came from beyond its boundary")
	faultNotNeighbor = report.NewFault("bsr_not_neighbor", "a Bootstrap message came from a router that is not a PIM neighbor")
	faultNoRPF       = report.NewFault("bsr_no_rpf_neighbor", "no route leads through a PIM neighbor to the BSR of a Bootstrap message")
	faultBSRAddress  = report.NewFault("bsr_bad_address", "a Bootstrap message names a BSR address that is not routable")
	faultBSRRefused  = report.NewFault("bsr_refused", "bsr.accept refuses the BSR of a Bootstrap message")
	faultScope       = report.NewFault("bsr_bad_scope", "a scoped Bootstrap message begins with a range that names no routed scope")
	faultRange       = report.NewFault("bsr_bad_range", "a group range is not multicast, or lies outside the scope of its message")
	faultRPAddress   = report.NewFault("bsr_bad_rp", "a BSR message names an RP address that is not routable")
	faultRPCount     = report.NewFault("bsr_rp_count", "the fragments of a Bootstrap message disagree on the RPs of a range")
	faultIncomplete  = report.NewFault("bsr_incomplete_range", "a fragment of a Bootstrap message was lost, so a range was not updated")
	faultLimit       = report.NewFault("bsr_entry_limit", "limits.bsr_entries is reached, so a new mapping was refused")
	faultNotElected  = report.NewFault("bsr_not_elected", "a Candidate-RP offered a range for which we are not the elected BSR")
	faultRPRefused   = report.NewFault("bsr_candidate_rp_refused", "bsr.candidate_rps refuses the RP or the sender of an advertisement")
	faultTooManyRPs  = report.NewFault("bsr_too_many_rps", "a range has more than 255 Candidate-RPs, so only the best are announced")
	faultNoSource    = report.NewFault("bsr_no_source_address", "no routable address is left to withdraw a Candidate-RP from")
)

func (r *Router) drop(c *report.Counter, p mroute.Packet) {
	r.rec.Count(c, report.About{IfIndex: p.IfIndex, Peer: p.Src})
}

// refuse counts a mapping or a range that is left out.
func (r *Router) refuse(c *report.Counter, groups netip.Prefix, peer netip.Addr) {
	r.rec.Count(c, report.About{Flow: mroute.Flow{Group: groups.Addr()}, Peer: peer})
}
