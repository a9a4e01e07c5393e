package netns

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// RPF, directly connected sources and Registers must agree with unicast routing.

// ipBatch runs lines of `ip -6`.
func ipBatch(r *rig.Rig, node *lab.Node, lines ...string) {
	r.T.Helper()
	runIP(r, node, "-6", lines)
}

// runIP takes one process for all lines, since the guest is slow to start one.
func runIP(r *rig.Rig, node *lab.Node, family string, lines []string) {
	r.T.Helper()
	cmd := exec.Command("ip", family, "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	p, err := node.Command(cmd)
	switch {
	case err != nil:
		labtest.Unable(r.T, "iproute2", err)
	case p.Wait() == nil:
	case strings.Contains(p.Output(), "Unknown device type"):
		labtest.Unable(r.T, "a kind of device", fmt.Errorf("%q: %s", lines, p.Output()))
	default:
		r.T.Fatalf("ip %q on %s: %s", lines, node.Name, p.Output())
	}
}

// nftRule adds a rule to a chain of its own on a hook.
func nftRule(r *rig.Rig, node *lab.Node, hook, rule string) {
	r.T.Helper()
	chain := "table ip6 t { chain c { type filter hook " + hook + " priority -500; " + rule + "; }; }"
	if _, err := node.Run("nft", chain); err != nil {
		labtest.Unable(r.T, "nftables", err)
	}
}

// expectWholeStream demands a new embedded-RP stream from its first packet.
func expectWholeStream(r *rig.Rig, n rig.Line, rp *rig.Daemon) {
	r.T.Helper()
	listener := r.Listen(n.Receiver, rig.Group)
	rp.AwaitTree(rig.Any, rig.Group)
	r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Count: 20})
	listener.ExpectOnce(0, 20)
}

func TestRoutesForSomeSourcesOnly(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		ipBatch(r, n.R3, "route flush proto static",
			"route add default from 2001:db8:4::/64 via fe80::3 dev to-r2", "route add default from 2001:db8:3::4 via fe80::3 dev to-r2")
		ipBatch(r, n.R1, "route flush proto static",
			"route add default via fe80::3 dev to-r2 table 9", "rule add from 2001:db8:1::/64 table 9")
		r1, r2, _ := r.StartLine(n, "", rig.RPRole)
		expectWholeStream(r, n, r2)
		r.Send(n.Source, rig.Group) // those few may all have been sent before the RP's Join came
		r1.AwaitRoute(n.Source.Addr(), rig.Group, "no longer registering", stopped)
	})
}

func TestADefaultRPFRouteHidesNoLAN(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{
		"static": "[[rpf.route]]\nprefix = '::/0'\nvia = '2001:db8:2::3'",
		"table":  "[rpf]\ntable = 9",
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := r.Line()
				ipBatch(r, n.R1, "route add default via fe80::3 dev to-r2 table 9")
				rp := r.Start(n.R2, rig.RPRole)
				r.Converge(r.Start(n.R1, config), rp, r.Start(n.R3, ""))
				expectWholeStream(r, n, rp)
			})
		})
	}
}

func TestRPFLeavesARouteThatHasExpired(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Link(n.R2, n.R3)
		r.Must(r.Route(), n.R3.Sysctl("net/ipv6/route/gc_interval", "3600"))
		_, _, r3 := r.StartLine(n, "", rig.RPRole)
		r.Listen(n.Receiver, rig.Group)
		via := func(ifname string) func(api.Route) bool {
			return func(r api.Route) bool { return r.Incoming == ifname }
		}
		ipBatch(r, n.R3, "route add "+rig.RP.String()+" via fe80::3 dev to-r2 metric 2")
		r3.AwaitRoute(rig.Any, rig.Group, "by the spare", via("to-r2"))
		ipBatch(r, n.R3, "route add "+rig.RP.String()+" via fe80::3 dev to-r2-2 metric 1 expires "+labtest.Sized("3", "8"))
		r3.AwaitRoute(rig.Any, rig.Group, "by the route that expires", via("to-r2-2"))
		r3.AwaitRoute(rig.Any, rig.Group, "by the spare again", via("to-r2"))
	})
}

// The RP has no route to the DR's first address, and the source's link has none.
func TestRPFFollowsIgnoreRoutesWithLinkdown(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		cable := r.Link(n.R2, n.R3)
		r.Must(r.Route())
		ipBatch(r, n.R3, "route add "+rig.RP.String()+" via fe80::3 dev to-r2-2 metric 1")
		r.Must(cable.Port(n.R2).Down())
		r.Start(n.R2, rig.RPRole)
		r3 := r.Start(n.R3, "").Await()
		awaitState(r, r3, "to-r2-2", api.InterfaceDown)
		r.Listen(n.Receiver, rig.Group)
		r3.AwaitRoute(rig.Any, rig.Group, "without a way", func(r api.Route) bool { return r.Incoming == "" })
		r.Must(n.R3.Sysctl("net/ipv6/conf/all/ignore_routes_with_linkdown", "1"))
		r3.AwaitRoute(rig.Any, rig.Group, "by the spare", func(r api.Route) bool { return r.Incoming == "to-r2" })
	})
}

func TestRegistersComeFromAnAddressThatTheRPReaches(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.R1.AddAddr("lo", "2001:db8:ffff::1/128"), r.Route(), n.R1.AddAddr("lo", "2001:db8::bad/128"), n.R1.AddAddr("lo", "fd00::1/128"))
		ipBatch(r, n.R1, "address del 2001:db8:1::2/64 dev to-src", "route replace "+n.Source.Addr().String()+" dev to-src")
		r1, r2, _ := r.StartLine(n, "", rig.RPRole)
		group := rig.Group
		for _, c := range [][2]string{
			{"", "2001:db8:2::2"}, {"register_source = '2001:db8:ffff::1'", "2001:db8:ffff::1"}, {"register_source = '2001:db8::404'", "2001:db8:2::2"},
		} {
			r1.Reload(c[0] + "\n[[interface]]\nname = 'to-*'")
			group = group.Next()
			stream := r.Send(n.Source, group)
			r1.AwaitRoute(n.Source.Addr(), group, "no longer registering", stopped)
			stream.Stop()
			for _, counter := range rig.Rows(r2, r2.Client.Counters) {
				if counter.Name == "pim_registers_received" && counter.Last.Peer.String() != c[1] {
					t.Errorf("with %q, Registers come from %s", c[0], counter.Last.Peer)
				}
			}
		}
		r1.AwaitCounter("pim_register_source_missing", 1)
	})
}

// The RP's route to the source has no gateway, and leads into a link without PIM.
func TestARouteWithoutAGatewayMakesNoSourceLocal(t *testing.T) {
	t.Parallel()
	for _, prefix := range []string{"default", "2001:db8:1::/64"} {
		t.Run(strings.TrimSuffix(prefix, "::/64"), func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := r.Line()
				joinByTun(r, n.R2, r.Node("far"))
				ipBatch(r, n.R2, "link set tunnel up", "route del 2001:db8:1::/64", "route add "+prefix+" dev tunnel")
				_, r2, _ := r.StartLine(n, "[[interface]]\nname = 'tunnel'\npim = false\n[[interface]]\nname = 'to-*'\n", rig.RPRole)
				awaitState(r, r2, "tunnel", api.InterfaceUp)
				expectWholeStream(r, n, r2)
			})
		})
	}
}

func TestADistantSourceBehindARouteWithoutAGateway(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n, ssm := r.Line(), netip.MustParseAddr("ff3e::1")
		r.Link(n.R2, n.R3)
		r.Must(r.Route())
		ipBatch(r, n.R3, "route add 2001:db8:1::/64 dev to-r2-2 metric 1", "route add "+rig.RP.String()+" via fe80::3 dev to-r2 metric 1")
		_, r2, r3 := r.StartLine(n, "", rig.RPRole)
		r.ListenWith(n.Receiver, probe.ListenOptions{Group: ssm, Source: n.Source.Addr()})
		if step := awaitWhy(r, r3, ssm, n.Source.Addr(), "route_without_gateway"); !strings.Contains(step.Detail, "on to-r2-2 has no gateway") {
			t.Errorf("why says %+v", step)
		}
		expectWholeStream(r, n, r2) // by the shared tree
	})
}

func TestLargeRegisters(t *testing.T) {
	const fragments, tooBig = "exthdr frag exists drop", "icmpv6 type packet-too-big drop"
	t.Parallel()
	for name, c := range map[string]struct {
		size, mtu      int
		onRP, onDR     string
		losesTheFirsts bool
	}{
		"fits, and fragments are dropped":      {size: 1316, mtu: 1500, onRP: fragments},
		"too large, and fragments are dropped": {size: 1452, mtu: 1500, onRP: fragments, losesTheFirsts: true},
		"a narrow path":                        {size: 1316, mtu: 1400},
		"a narrow path without Packet Too Big": {size: 1316, mtu: 1400, onDR: tooBig, losesTheFirsts: true},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := rig.Line{Source: r.Node("src"), R1: r.Router("dr"), R2: r.Router("middle"), R3: r.Router("rp"), Receiver: r.Node("dst")}
				r.Chain(n.Source, n.R1, n.R2, n.R3, n.Receiver)
				r.Must(r.Err(), n.R3.AddAddr("lo", rig.RP.String()+"/128"), r.Route(), n.R3.To(n.R2).Net.SetMTU(c.mtu))
				for node, rule := range map[*lab.Node]string{n.R3: c.onRP, n.R1: c.onDR} {
					if rule != "" {
						nftRule(r, node, "prerouting", rule)
					}
				}
				rp := r.Start(n.R3, rig.RPRole)
				r.Converge(r.Start(n.R1, ""), r.Start(n.R2, ""), rp)
				listener := r.Listen(n.Receiver, rig.Group)
				rp.AwaitTree(rig.Any, rig.Group)
				stream := r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: c.size})
				if expectRecovery(stream, listener); !c.losesTheFirsts {
					listener.ExpectOnce(0, stream.Stop())
				}
			})
		})
	}
}
