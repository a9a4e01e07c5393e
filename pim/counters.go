package pim

import "pimd/internal/base/report"

var (
	hellosSent        = report.NewCounter("pim_hellos_sent", "Hellos sent")
	joinPrunesSent    = report.NewCounter("pim_join_prunes_sent", "Join/Prunes sent")
	assertsSent       = report.NewCounter("pim_asserts_sent", "Asserts sent")
	registersSent     = report.NewCounter("pim_registers_sent", "Registers sent with data")
	nullRegistersSent = report.NewCounter("pim_null_registers_sent", "Null-Registers sent")
	registerStopsSent = report.NewCounter("pim_register_stops_sent", "Register-Stops sent")
	registersCopied   = report.NewCounter("pim_registers_copied", "Registers copied to Anycast-RP peers")
	unknownOptions    = report.NewCounter("pim_unknown_options", "Hello options passed over")
	relayed           = report.NewCounter("data_relayed", "data packets that the daemon forwarded itself")
	secondCopies      = report.NewCounter("data_second_copies", "packets that came by both paths in a switchover, and went out once")
	wrongIIFs         = report.NewCounter("data_wrong_interface", "reports of data that failed the RPF check")

	hopLimitExceeded = report.NewFault("data_hop_limit", "a data packet's hop limit ran out here; the sender must raise it")
	neighborRefused  = report.NewFault("pim_neighbor_refused", "the interface's neighbors list does not allow the sender")
	addressConflict  = report.NewFault("pim_address_conflict", "two neighbors claim one secondary address")
	badJoin          = report.NewFault("pim_join_invalid", "a Join/Prune entry names no routable group or source")
	joinBounded      = report.NewFault("pim_join_boundary", "the interface's boundary_scope stops the group")
	joinFiltered     = report.NewFault("pim_join_refused", "the interface's join_groups or join_sources does not allow it")
	joinSSM          = report.NewFault("pim_join_ssm", "a shared tree was asked of an SSM group")
	joinWrongRP      = report.NewFault("pim_join_wrong_rp", "a Join(*,G) names an RP that the group does not map to here")
	prunesLeftOut    = report.NewWarning("pim_rpt_prunes_left_out", "more Prune(S,G,rpt) than fit beside a Join(*,G)")
	addressesLeftOut = report.NewWarning("pim_hello_addresses_left_out", "an interface has more addresses than fit in a Hello; a neighbor whose next hop is one of the last cannot join")
	badAssert        = report.NewWarning("pim_assert_invalid", "an Assert names no group or source that is routed on the interface")
	stopNotFromRP    = report.NewWarning("pim_register_stop_not_from_rp", "a Register-Stop came from another address than the group's RP")
	noAddress        = report.NewFault("pim_register_no_address", "the router has no routable address to send a Register from")
	unencodable      = report.NewWarning("pim_encode_failed", "a PIM message of ours did not fit its format, and was not sent")
	routeFailed      = report.NewFault("rpf_lookup_failed", "the kernel did not answer a route look-up; it is tried again")

	embeddedRefused  = report.NewWarning("embedded_refused", "embedded_rp.groups or embedded_rp.rps leaves a group without an RP")
	embeddedUnusable = report.NewWarning("embedded_unusable", "a group embeds an address that cannot be an RP's")
	boundaryRefused  = report.NewWarning("boundary_refused", "the way to a source or an RP crosses an interface's boundary_scope")
	sourceFiltered   = report.NewWarning("source_refused", "mld_sources or join_sources keeps a source off an interface")

	roleOff         = report.NewFault("rp_role_off", "we own the group's RP address, but rp.enabled is off or rp.addresses does not list it")
	badRegister     = report.NewFault("rp_register_invalid", "a Register is not addressed to us or carries no routable packet")
	notOurGroup     = report.NewFault("rp_not_our_group", "a Register's group does not map to the address it was sent to")
	groupRefused    = report.NewFault("rp_group_refused", "rp.groups does not allow the group")
	sourceRefused   = report.NewFault("rp_source_refused", "rp.sources does not allow the source")
	routerRefused   = report.NewFault("rp_router_refused", "rp.register_from does not allow the registering router")
	joinerRefused   = report.NewFault("rp_neighbor_refused", "rp.join_from does not allow the joining neighbor")
	registerBounded = report.NewFault("rp_register_boundary", "a Register crossed the interface's boundary_scope")

	routeLimit        = report.NewLimit("limit_routes", "limits.routes, or a share of it, is reached")
	linkRouteLimit    = report.NewLimit("limit_routes_per_interface", "limits.routes_per_interface, or a share of it, is reached")
	neighborLimit     = report.NewLimit("limit_neighbors_per_interface", "limits.neighbors_per_interface is reached")
	embeddedLimit     = report.NewLimit("limit_embedded_rps", "limits.embedded_rps, or a share of it, is reached")
	upcallLimit       = report.NewLimit("limit_upcall_rate", "new flows arrive faster than limits.upcall_rate")
	registerLimit     = report.NewLimit("limit_register_rate", "Registers to one RP exceed limits.register_rate")
	registerRecvLimit = report.NewLimit("limit_register_receive_rate",
		"Registers of new sources arrive faster than limits.register_receive_rate")
)

const (
	neighborUp        report.EventKind = "neighbor_up"
	neighborRestarted report.EventKind = "neighbor_restarted"
	neighborDown      report.EventKind = "neighbor_down"
	drElected         report.EventKind = "dr_elected"
	rpChanged         report.EventKind = "rp_changed"
	joinReceived      report.EventKind = "downstream_joined"
	joinEnded         report.EventKind = "downstream_left"
	upstreamJoined    report.EventKind = "upstream_joined"
	upstreamPruned    report.EventKind = "upstream_pruned"
	rptPrunedEvent    report.EventKind = "shared_tree_pruned"
	sourceSeen        report.EventKind = "source_seen"
	routeRemoved      report.EventKind = "route_removed"
	registering       report.EventKind = "registering"
	registerSeen      report.EventKind = "register_received"
	registerStopped   report.EventKind = "register_stopped"
	onShortestPath    report.EventKind = "shortest_path"
	assertWon         report.EventKind = "assert_won"
	assertLost        report.EventKind = "assert_lost"
)
