package mld

import "pimd/internal/base/report"

// The events.
const (
	eventJoin    report.EventKind = "mld_join"
	eventLeave   report.EventKind = "mld_leave"
	eventExclude report.EventKind = "mld_exclude"
	eventQuerier report.EventKind = "mld_querier" // Peer is the new Querier
)

var (
	queriesSent     = report.NewCounter("mld_queries_sent", "MLD Queries sent")
	queriesReceived = report.NewCounter("mld_queries_received", "MLD Queries accepted from other routers")
	reportsReceived = report.NewCounter("mld_reports_received", "MLD Reports and Dones accepted")
	dadReports      = report.NewCounter("mld_dad_reports", "MLD Reports from :: for link-local groups, which hosts send as they start")
)

// Messages that are dropped or suspect.
var (
	interfaceOff      = report.NewFault("mld_interface_off", "an MLD message came on an interface where MLD is off")
	malformed         = report.NewFault("mld_malformed", "an MLD message is cut short or contradicts itself")
	badChecksum       = report.NewFault("mld_bad_checksum", "an MLD message has a wrong checksum")
	unspecifiedSender = report.NewFault("mld_unspecified_sender", "an MLD message came from ::, so its sender has no link-local address yet")
	badSender         = report.NewFault("mld_bad_sender", "an MLD message did not come from a link-local address")
	badHopLimit       = report.NewFault("mld_bad_hop_limit", "an MLD message has a hop limit other than 1")
	noRouterAlert     = report.NewFault("mld_no_router_alert", "an MLD message lacks the Router Alert option")
	versionMismatch   = report.NewFault("mld_version_mismatch", "another router queries with a different MLD version; all routers on a link must use the lowest")
	unknownRecord     = report.NewFault("mld_unknown_record", "an MLD Report has a record of an unknown type")
	badGroup          = report.NewFault("mld_bad_group", "an MLD Report names a group that is not a multicast address")
	badSource         = report.NewFault("mld_bad_source", "a host asked for a source that cannot be routed, such as a link-local one")
	v1Refused         = report.NewFault("mld_v1_refused", "an MLDv1 host spoke on an interface with mldv1_hosts = false")
	unencodable       = report.NewWarning("mld_encode_failed", "an MLD message of ours did not fit its format, and was not sent")
	mixedVersions     = report.NewFault("mld_mixed_versions", "a leave was ignored because the group has listeners of the other MLD version")
)

// Memberships that are refused.
var (
	groupFiltered  = report.NewFault("mld_group_filtered", "a host asked for a group that the interface's MLD filter denies")
	sourceFiltered = report.NewFault("mld_source_filtered", "a host asked for a source that the interface's MLD filter denies")
	groupBounded   = report.NewFault("mld_boundary", "a group was asked for that the interface's scope boundary stops")
	ssmNeedsSource = report.NewFault("mld_ssm_needs_source", "a group in the SSM range was asked for without naming a source")
	groupLimit     = report.NewLimit("mld_group_limit", "a new group was refused: the interface is at its limit of groups")
	sourceLimit    = report.NewLimit("mld_source_limit", "a new source was refused: the interface is at its limit of sources")
)
