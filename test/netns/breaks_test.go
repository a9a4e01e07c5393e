package netns

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pimd/config"
	"pimd/internal/api"
	"pimd/pim/wire"
	"pimd/test/labtest"
	"pimd/test/peer"
	"pimd/test/rig"
)

// breakage is one way to lose the ladder's stream, and what c must then say.
type breakage struct {
	name string
	do   func(*ladder)
	how  circumstance
	// The hop, from 1 for c to 4 for a, the code, and words of the verdict.
	hop         int
	code, words string
}

type circumstance uint8

const (
	midStream circumstance = 1 << iota // it breaks while the stream flows, not before it starts
	bySource                           // the RP may not know the source, so the user names it
	partly                             // some or all packets still arrive
	large                              // packets have 1500 bytes
	netfilter                          // the bpf plane does not pass this hook
)

const (
	streamPackets = "udp dport 5001 "
	// The first byte of a PIM message is its version and type.
	pimHellos, pimRegisters, pimStops, pimJoins = "meta l4proto 103 @th,0,8 0x20 ", "meta l4proto 103 @th,0,8 0x21 ", "meta l4proto 103 @th,0,8 0x22 ", "meta l4proto 103 @th,0,8 0x23 "
)

var (
	elsewhere = netip.MustParseAddr("2001:db8:ffff::1")
	otherRP   = "[[static_rp]]\naddress = \"2001:db8:2::4\"\ngroups = [\"ff0e::/32\"]\n" // b's address toward a
)

const ssmOverOrdinary = "[ssm]\ngroups = [\"ff0e::/32\"]\n"

func useSSM(n *ladder) { n.usePrefix("ff3e::8000:0"); n.listens.Source = n.src.Addr() }

var listenerBreaks = []breakage{
	{"nobody joins", func(n *ladder) { n.listens.Group = netip.Addr{} }, 0, 1, "no_listeners", "no host has joined"},
	{"MLD is off", func(n *ladder) { n.set(n.c, "to-dst", "mld = false") }, 0, 1, "no_listeners", "to-dst are not heard: MLD is off"},
	{"the listener's LAN is not listed", func(n *ladder) { n.unlist(n.c, "to-dst") }, midStream, 1, "no_listeners", "to-dst are not heard: it has no [[interface]]"},
	{"the listener's link is down", func(n *ladder) { n.down(n.dst.Ports[0]) }, midStream, 1, "no_listeners", "to-dst"},
	{"the host's firewall drops its reports", func(n *ladder) { n.firewall(n.dst, "ip6 output", "icmpv6 type mld2-listener-report drop") }, 0, 1, "no_listeners", "firewall dropping its reports"},
	{"mld_groups", func(n *ladder) { n.set(n.c, "to-dst", "mld_groups = []") }, 0, 1, "mld_group_filtered", "to-dst"},
	{"mld_sources", func(n *ladder) { n.set(n.c, "to-dst", "mld_sources = []") }, 0, 1, "source_refused", "to-dst"},
	{"reports have a wrong hop limit", func(n *ladder) {
		n.firewall(n.dst, "ip6 output", "icmpv6 type mld2-listener-report ip6 hoplimit set 5")
	}, 0, 1, "no_listeners", "hop limit other than 1"},
	{"a DR that forwards nothing", func(n *ladder) {
		rogue, err := peer.New(n.dst.Ports[0])
		n.Must(err)
		hello := func(holdtime uint16) {
			n.Must(rogue.Send(rogue.PIM(&wire.Hello{Holdtime: holdtime, HasHoldtime: true, DRPriority: 9, HasDRPriority: true})))
		}
		hello(105)
		n.T.Cleanup(func() { hello(0); rogue.Close() })
		n.c.AwaitNeighbor("to-dst", n.dst.Ports[0].LinkLocal)
	}, 0, 1, "not_dr", "to-dst"},
	{"SSM without a source", func(n *ladder) { n.usePrefix("ff3e::8000:0") }, 0, 1, "ssm_needs_source", ""},
	{"SSM with another source", func(n *ladder) { useSSM(n); n.listens.Source = elsewhere }, bySource, 1, "source_not_wanted", elsewhere.String()},
}

var sourceBreaks = []breakage{
	{"the source never sends", func(n *ladder) { n.sends.Group = netip.Addr{} }, bySource, 4, "source_silent", "on to-src"},
	{"no source is known", func(n *ladder) { n.sends.Group = netip.Addr{} }, 0, 2, "source_silent", "no source has registered"},
	{"the source stops", func(n *ladder) { n.stream.Stop() }, midStream, 4, "source_silent", "no packet for"},
	{"the source has a link-local address", func(n *ladder) { n.sends.Source = n.src.Ports[0].LinkLocal }, bySource, 4, "source_link_local", "fe80::"},
	{"the source is off its subnet", func(n *ladder) {
		n.change(n.src, "ip address add 2001:db8:ffff::1/64 dev to-a nodad", "ip address del 2001:db8:ffff::1/64 dev to-a")
		n.sends.Source = elsewhere
	}, bySource, 4, "source_off_link", elsewhere.String()},
	{"the source's LAN is not listed", func(n *ladder) { n.unlist(n.a, "to-src") }, bySource, 4, "interface_not_listed", "to-src"},
	{"hop limit 1", func(n *ladder) { n.sends.HopLimit = 1 }, bySource, 4, "hop_limit", ""},
	{"hop limit 3 for SSM", func(n *ladder) { useSSM(n); n.sends.HopLimit = 3 }, 0, 2, "hop_limit", ""},
	{"hop limit 4", func(n *ladder) { n.sends.HopLimit = 4 }, 0, 1, "hop_limit", ""},
}

var rpBreaks = []breakage{
	{"an unusable embedded address", func(n *ladder) { n.usePrefix("ff7e:741:2001:db8::") }, 0, 1, "plen_too_long", ""},
	{"no mapping", func(n *ladder) { n.usePrefix("ff08::") }, 0, 1, "no_mapping", ""},
	{"the first hop refuses embedded RPs", func(n *ladder) { n.reload(n.a, "", "[embedded_rp]\nrps = []\n") }, bySource, 4, "rp_refused", "embedded_rp"},
	{"the RP role is off", func(n *ladder) { n.reload(n.rp, "", "[rp]\n") }, 0, 2, "rp_role_off", ""},
	{"the RP lacks its address", func(n *ladder) {
		n.change(n.rp.Node, "ip address del "+rig.RP.String()+"/128 dev lo", "ip address add "+rig.RP.String()+"/128 dev lo")
	}, 0, 2, "no_route_to_rp", "no interface has that address"},
	{"rp.groups", func(n *ladder) { n.reload(n.rp, "", rig.RPRole+"groups = []\n") }, 0, 2, "rp_group_refused", "rp.groups"},
	{"rp.sources", func(n *ladder) { n.reload(n.rp, "", rig.RPRole+"sources = []\n") }, 0, 2, "rp_source_refused", "rp.sources"},
	{"rp.register_from", func(n *ladder) { n.reload(n.rp, "", rig.RPRole+"register_from = []\n") }, 0, 2, "rp_router_refused", "rp.register_from"},
	{"rp.join_from", func(n *ladder) { n.reload(n.rp, "", rig.RPRole+"join_from = []\n") }, 0, 2, "rp_neighbor_refused", "rp.join_from"},
	{"the last hop has another RP", func(n *ladder) { n.usePrefix("ff0e::"); n.reload(n.c, "", otherRP) }, 0, 2, "rp_mismatch", "2001:db8:2::4"},
	{"the RP takes the group for SSM", func(n *ladder) { n.usePrefix("ff0e::"); n.reload(n.rp, "", ssmOverOrdinary) }, 0, 2, "rp_mismatch", "ssm.groups"},
	{"the first hop takes the group for SSM", func(n *ladder) { n.usePrefix("ff0e::"); n.reload(n.a, "", ssmOverOrdinary) }, bySource, 4, "rp_mismatch", "ssm.groups"},
	{"a second router is the RP too", func(n *ladder) {
		n.reload(n.b, "", rig.RPRole)
		n.change(n.b.Node, "ip address add "+rig.RP.String()+"/128 dev lo", "ip address del "+rig.RP.String()+"/128 dev lo")
	}, bySource, 4, "rp_duplicate", "rp.anycast.peers"},
	{"no route to the RP, and one config for all", func(n *ladder) {
		n.reload(n.c, "", rig.RPRole)
		n.route(n.c, "unreachable %s", rig.RP)
	}, 0, 1, "no_route_to_rp", "Fix unicast routing"},
	{"the first hop has another RP", func(n *ladder) { n.usePrefix("ff0e::"); n.reload(n.a, "", otherRP) }, bySource, 4, "rp_mismatch", "2001:db8:2::4"},
}

var configBreaks = []breakage{
	{"the RP's daemon has stopped", func(n *ladder) { n.stop(n.rp) }, 0, 1, "no_pim_neighbor", "to-lan1"},
	{"a transit daemon stops", func(n *ladder) { n.stop(n.b) }, midStream, 2, "no_pim_neighbor", "to-b"},
	{"PIM is off on our uplink", func(n *ladder) { n.set(n.c, "to-lan1", "pim = false") }, 0, 1, "no_pim_neighbor", "PIM is off"},
	{"the first hop is passive", func(n *ladder) { useSSM(n); n.set(n.a, "to-b", "passive = true") }, 0, 3, "no_pim_neighbor", "to-a"},
	{"a transit link is not listed", func(n *ladder) { n.unlist(n.b, "to-a") }, midStream, 3, "no_pim_neighbor", "[[interface]] for to-a"},
	{"we refuse our neighbor", func(n *ladder) { n.set(n.c, "to-lan1", `neighbors = ["fe80::99"]`) }, 0, 1, "pim_neighbor_refused", "neighbors list"},
	{"our neighbor refuses us", func(n *ladder) { n.set(n.rp, "to-lan1", `neighbors = ["fe80::99"]`) }, 0, 2, "no_answer", "the neighbors list"},
	{"join_groups", func(n *ladder) { n.set(n.rp, "to-lan1", "join_groups = []") }, midStream, 2, "pim_join_refused", "join_groups"},
	{"join_sources", func(n *ladder) { useSSM(n); n.set(n.b, "to-rp", "join_sources = []") }, 0, 3, "pim_join_refused", "join_sources"},
	{"a limit of routes", func(n *ladder) {
		n.reload(n.b, listed("to-a", `static_joins = [{ group = "ff3e::9", source = "2001:db8:9::9" }]`+"\ndr_priority = 9")+listed("to-*", ""), "[limits]\nroutes = 1\n")
		useSSM(n)
	}, 0, 3, "limit_routes", "[limits]"},

	{"a link-local group", func(n *ladder) { n.usePrefix("ff12::") }, 0, 1, "scope", "scope"},
	{"a boundary on the listener's LAN", func(n *ladder) { n.set(n.c, "to-dst", "boundary_scope = 14") }, 0, 1, "mld_boundary", "to-dst"},
	{"a boundary on our uplink", func(n *ladder) { n.set(n.c, "to-lan1", "boundary_scope = 14") }, 0, 1, "boundary_refused", "to-lan1"},
	{"a boundary on the RP's downlink", func(n *ladder) { n.set(n.rp, "to-lan1", "boundary_scope = 14") }, midStream, 2, "pim_join_boundary", "to-lan1"},
	{"a boundary on the source's LAN", func(n *ladder) { n.set(n.a, "to-src", "boundary_scope = 14") }, bySource, 4, "boundary_refused", "to-src"},
}

var routeBreaks = []breakage{
	{"no route to the RP", func(n *ladder) { n.route(n.c, "unreachable %s", rig.RP) }, 0, 1, "no_route_to_rp", ""},
	{"the first hop has no route at all", func(n *ladder) {
		n.route(n.a, "unreachable %s", rig.RP)
		n.route(n.a, "unreachable %s", n.c.Node.Addr())
	}, bySource, 4, "no_route_to_rp", ""},
	{"no route to the source", func(n *ladder) { useSSM(n); n.route(n.b, "blackhole %s", n.src.Addr()) }, 0, 3, "no_route_to_source", ""},
	{"a transit link goes down", func(n *ladder) { n.down(n.b.Node.To(n.a.Node)) }, midStream, 3, "no_route_to_source", "to-a is down"},
	{"a route to the RP leads to a host", func(n *ladder) { n.route(n.c, "%s via %s dev to-dst", rig.RP, n.dst.Ports[0].LinkLocal) }, 0, 1, "no_pim_neighbor", "to-dst"},
	{"a route has no gateway", func(n *ladder) { useSSM(n); n.route(n.rp, "%s dev to-b", n.src.Addr()) }, 0, 2, "route_without_gateway", "to-b"},
	{"two routers loop", func(n *ladder) { useSSM(n); n.routeVia(n.b, n.src.Addr(), n.rp) }, 0, 2, "routing_loop", ""},
	{"the source's link is down, and the route leads back", func(n *ladder) {
		useSSM(n)
		n.routeVia(n.a, n.src.Addr(), n.b)
		n.down(n.a.Node.To(n.src))
		n.sends.Group = netip.Addr{}
	}, 0, 3, "routing_loop", "to-src is down"},
	{"three routers loop", func(n *ladder) { useSSM(n); n.routeVia(n.b, n.src.Addr(), n.c) }, 0, 1, "routing_loop", "hops 1 to 3"},
	{"a transit router has forwarding off", func(n *ladder) {
		n.Must(n.b.Node.Sysctl("net/ipv6/conf/all/forwarding", "0"))
		n.T.Cleanup(func() { n.Must(n.b.Node.Sysctl("net/ipv6/conf/all/forwarding", "1")) })
	}, bySource, 3, "unicast_forwarding_off", "sysctl"},
	{"Registers find no way", func(n *ladder) { n.route(n.b, "blackhole %s", rig.RP) }, bySource, 4, "rp_not_answering", ""},
}

var firewallBreaks = []breakage{
	{"Hellos are dropped on their way to us", func(n *ladder) { n.firewall(n.c.Node, "ip6 input", pimHellos+"drop"); n.awaitAlone(n.c, "to-lan1") }, 0, 1, "no_pim_neighbor", "we hear no Hellos"},
	{"our Hellos are dropped", func(n *ladder) {
		n.firewall(n.rp.Node, "ip6 input", "iifname to-lan1 "+pimHellos+"drop")
		n.awaitAlone(n.rp, "to-lan1")
	}, 0, 2, "no_answer", "not hear them"},
	{"Joins are dropped", func(n *ladder) { n.firewall(n.rp.Node, "ip6 input", pimJoins+"drop") }, 0, 2, "join_lost", "to-lan1"},
	{"Registers are dropped", func(n *ladder) { n.firewall(n.rp.Node, "ip6 input", pimRegisters+"drop") }, bySource, 4, "rp_not_answering", "protocol 103"},
	{"Register-Stops are dropped", func(n *ladder) { n.firewall(n.a.Node, "ip6 input", pimStops+"drop") }, partly, 4, "registers_not_stopped", "Register-Stops"},
	{"a transit router forwards no unicast", func(n *ladder) { n.firewall(n.b.Node, "ip6 forward", "ip6 daddr != ff00::/8 drop") }, bySource, 4, "rp_not_answering", "firewalls"},
	{"the switch drops the stream", func(n *ladder) { n.firewall(n.hub, "bridge forward", streamPackets+"drop") }, midStream, 1, "dropped_between", "switch"},
	{"the switch drops a third of it", func(n *ladder) { n.firewall(n.hub, "bridge forward", streamPackets+"numgen inc mod 3 0 drop") }, midStream | partly, 1, "packet_loss", "switch"},
	{"an egress filter", func(n *ladder) { n.firewall(n.b.Node, "netdev egress device to-rp", streamPackets+"drop") }, midStream | netfilter, 3, "dropped_on_output", "to-rp"},
	{"a queue without room", func(n *ladder) {
		n.change(n.c.Node, "tc qdisc add dev to-dst root pfifo limit 0", "tc qdisc del dev to-dst root")
	}, midStream, 1, "dropped_on_output", "to-dst"},
	{"FORWARD drops it here", func(n *ladder) { n.firewall(n.c.Node, "ip6 forward", streamPackets+"drop") }, midStream | netfilter, 1, "dropped_on_output", "FORWARD"},
	{"FORWARD drops it in transit", func(n *ladder) { n.firewall(n.b.Node, "ip6 forward", streamPackets+"drop") }, midStream | netfilter, 3, "dropped_on_output", "FORWARD"},
	{"PREROUTING drops it", func(n *ladder) { n.firewall(n.rp.Node, "ip6 prerouting", streamPackets+"drop") }, midStream | netfilter, 2, "dropped_on_input", "PREROUTING"},

	{"the listener's LAN is narrow", func(n *ladder) { n.mtu(n.c.Node.To(n.dst), 1280) }, midStream | large, 1, "mtu_exceeded", "1280"},
	{"a transit link is narrow", func(n *ladder) { n.mtu(n.b.Node.To(n.rp.Node), 1400) }, midStream | large, 3, "mtu_exceeded", "1400"},
	{"the ends of a link differ in MTU", func(n *ladder) { n.mtu(n.rp.Node.To(n.b.Node), 1300) }, midStream | large, 2, "mtu_mismatch", "1300"},
}

func (n *ladder) awaitAlone(d *rig.Daemon, name string) {
	n.Eventually(d.Node.Name+" loses its neighbor", func() bool {
		for _, neighbor := range rig.Rows(d, d.Client.Neighbors) {
			if neighbor.Interface == name {
				return false
			}
		}
		return true
	})
}

// Each kind of break has one network, which is mended after each.
func TestTheListenersRouterNamesTheCause(t *testing.T) {
	t.Parallel()
	for kind, breaks := range map[string][]breakage{
		"listener": listenerBreaks, "source": sourceBreaks, "rp": rpBreaks, "config": configBreaks, "route": routeBreaks, "firewall": firewallBreaks,
	} {
		t.Run(kind, func(t *testing.T) {
			rig.Planes(t, func(t *testing.T, r *rig.Rig) {
				n := newLadder(r)
				for i, b := range breaks {
					if b.how&netfilter == 0 || r.Plane == config.IP6MR {
						t.Run(b.name, func(t *testing.T) { b.try(n.within(t, i)) })
					}
				}
				n.flow()
				n.awaitTrace(rig.Group, rig.Any, "nothing broken", func(trace api.Trace) bool { return trace.Verdict.OK && len(trace.Hops) == 4 })
			})
		})
	}
}

func (b breakage) try(n *ladder) {
	var listener *rig.Listener
	var source netip.Addr
	if b.how&bySource != 0 {
		source = n.src.Addr()
	}
	if b.how&large != 0 {
		n.sends.Size = 1452
		// The source would obey a Packet Too Big, and the stream would heal.
		n.firewall(n.src, "ip6 input", "icmpv6 type packet-too-big drop")
	}
	if b.how&midStream != 0 {
		listener = n.flow()
		b.do(n)
	} else {
		b.do(n)
		n.sends.Rate = labtest.Sized[float64](rig.Rate, 10)
		listener = n.start()
	}
	received := func() uint64 {
		if listener == nil || b.how&partly != 0 {
			return 0
		}
		return listener.Received()
	}
	before := received()
	n.awaitTrace(cmp.Or(n.sends.Group, n.listens.Group), source, fmt.Sprintf("%s at hop %d, and the stream is missing", b.code, b.hop), func(trace api.Trace) bool {
		missing, v := received() == before, trace.Verdict
		before = received()
		return missing && trace.BrokenHop == b.hop && v.Code == b.code && v.Advice != "" && strings.Contains(v.Detail+" "+v.Advice, b.words)
	})
}
