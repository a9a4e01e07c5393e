package netns

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/net/ipv6"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/pim/wire"
	"pimd/test/rig"
)

// Surprises from hosts, and sizes.

func TestLinkLocalSourceAndScopeAreNeverRouted(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, r2, _ := r.StartLine(n, staticRP(rig.RP, "ff00::/8"), rig.RPRole)
		onLink := netip.MustParseAddr("ff72:740:2001:db8:beef:feed:0:1234")
		listeners := []*rig.Listener{r.Listen(n.Receiver, rig.Group), r.Listen(n.Receiver, onLink)}
		r2.AwaitTree(rig.Any, rig.Group)
		r.SendWith(n.Source, probe.SendOptions{Group: onLink, Source: n.Source.Addr()})
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Source: n.Source.Ports[0].LinkLocal}).Await(25)
		if got, routes := listeners[0].Received()+listeners[1].Received(), r1.Status().Routes; got != 0 || routes != 0 {
			t.Errorf("%d datagrams arrived, and r1 has %d routes", got, routes)
		}
	})
}

func TestHopLimitCountsEachRouterOnce(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		_, r2, r3 := r.StartLine(n, "", rig.RPRole)
		listener := r.Listen(n.Receiver, rig.Group)
		short := r.ListenWith(n.Receiver, probe.ListenOptions{Group: rig.Group.Next(), Port: 6000})
		r2.AwaitTree(rig.Any, rig.Group)
		r2.AwaitTree(rig.Any, rig.Group.Next())
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group.Next(), Port: 6000, HopLimit: 3})
		r3.AwaitCounter("data_hop_limit", 1)
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, HopLimit: 4, Count: 30})
		listener.ExpectOnce(0, 30)
		if got := short.Seen(rig.Any); len(got) > 0 {
			t.Errorf("%d datagrams crossed three routers with a hop limit of 3", len(got))
		}
	})
}

// A host whose link-local address is still tentative reports from :: (RFC 9777 section 5.2.14).
func TestReportFromTheUnspecifiedAddress(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		_, _, r3 := r.StartLine(n, "query_interval = \"1s\"\n", rig.RPRole)
		port := n.Receiver.Ports[0]
		r.Must(n.Receiver.DelAddr(port.Name, port.LinkLocal.String()+"/64"))
		listener := r.Listen(n.Receiver, rig.Group)
		r3.AwaitCounter("mld_unspecified_sender", 1)
		if groups := r3.Status().Groups; groups != 0 {
			t.Errorf("%d groups from ::", groups)
		}
		r.Must(n.Receiver.AddAddr(port.Name, port.LinkLocal.String()+"/64"))
		expectRecovery(r.Send(n.Source, rig.Group), listener)
	})
}

func TestMLDv1HostJoinsAndLeaves(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.Receiver.Sysctl("net/ipv6/conf/all/force_mld_version", "1"))
		daemons, stream, listener := flowing(r, n, "")
		if groups := rig.Rows(daemons[2], daemons[2].Client.Groups); len(groups) != 1 || groups[0].Version != 1 {
			t.Errorf("the groups are %+v", groups)
		}
		listener.ExpectOnce(0, stream.Sent())
		r.Must(listener.Close())
		daemons[2].AwaitRoute(n.Source.Addr(), rig.Group, "without outputs", idle)
		expectSilence(r, stream, n.Receiver.Ports[0])
	})
}

func TestQuerierElectionAndANonQuerierUnderLeaves(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		a, b, host := r.Router("a"), r.Router("b"), r.Node("host")
		lan := r.LAN(a, b, host)
		r.Must(r.Route())
		const brisk = "query_interval = \"1s\"\nlast_listener_query_interval = \"100ms\"\n"
		da, db := r.Start(a, brisk).Await(), r.Start(b, brisk).Await()
		querier := func(d *rig.Daemon) netip.Addr { return rig.Rows(d, d.Client.Interfaces)[0].Querier }
		r.Eventually("the lower address is the querier", func() bool { return querier(db) == lan.Port(a).LinkLocal })

		listener := r.Listen(host, rig.Group)
		r.Eventually("both know the listener", func() bool { return da.Status().Groups+db.Status().Groups == 2 })
		r.Must(listener.Close())
		r.Eventually("both forget it", func() bool { return da.Status().Groups+db.Status().Groups == 0 })

		da.Stop()
		r.Eventually("the other takes over", func() bool { return querier(db) == lan.Port(b).LinkLocal })
		if row := rig.Rows(db, db.Client.Interfaces)[0]; !row.IsQuerier || !row.IsDR {
			t.Errorf("alone on the link, b shows %+v", row)
		}
	})
}

func TestExcludedSourceIsPrunedAllTheWay(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, _, _ := r.StartLine(n, "last_listener_query_interval = \"100ms\"\n", rig.RPRole)
		stream := r.Send(n.Source, rig.Group)
		var socket net.PacketConn
		r.Must(n.Receiver.Do(func() (err error) {
			socket, err = net.ListenPacket("udp6", "[::]:0")
			return err
		}))
		defer socket.Close()
		conn, ifi := ipv6.NewPacketConn(socket), &net.Interface{Index: n.Receiver.Ports[0].Index}
		group, source := &net.UDPAddr{IP: rig.Group.AsSlice()}, &net.UDPAddr{IP: n.Source.Addr().AsSlice()}
		r.Must(conn.JoinGroup(ifi, group))
		r1.AwaitTree(n.Source.Addr(), rig.Group)

		r.Must(conn.ExcludeSourceSpecificGroup(ifi, group, source))
		r1.AwaitRoute(n.Source.Addr(), rig.Group, "without outputs", func(r api.Route) bool { return idle(r) && stopped(r) })
		expectSilence(r, stream, n.R2.To(n.R1))

		r.Must(conn.IncludeSourceSpecificGroup(ifi, group, source))
		tap := r.Tap(n.Receiver.Ports[0])
		r.Eventually("the source is back", func() bool { return tap.Data(rig.Group) > 0 })
	})
}

// Only the Registers cross the narrow link: the way back to the source is wide.
//
//	src --- r1 --- r2 (RP) --- r3 --- dst
//	         +- x -+   (x to r2: MTU 1280)
func TestFullSizePacketsAreRegisteredOverANarrowPath(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		x := r.Router("x")
		r.Chain(n.R1, x, n.R2)
		r.Must(x.To(n.R2).Net.SetMTU(1280), r.Route(), n.R1.AddRoute(rig.RP.String()+"/128", x.To(n.R1)))
		_, r2, _ := r.StartLine(n, "", rig.RPRole)
		listener := r.Listen(n.Receiver, rig.Group)
		r2.AwaitTree(rig.Any, rig.Group)
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: 1452, Count: 50})
		listener.ExpectOnce(0, 50)
	})
}

func TestEveryOneOfManyGroupsIsInEveryPeriod(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		const groups, periods = 300, 3
		n := r.Line()
		r.Must(n.R3.To(n.R2).Net.SetMTU(60000)) // so that the count of groups is what limits a message
		joins := ""
		for i := range groups {
			joins += fmt.Sprintf("{ group = \"ff7e:740:2001:db8:beef:feed:0:%x\" },", i+1)
		}
		tap := r.Tap(n.R2.To(n.R3))
		r.Converge(r.Start(n.R2, rig.RPRole), r.Start(n.R3, "[[interface]]\nname = \"to-r2\"\njoin_interval = \"1s\"\n"+
			"[[interface]]\nname = \"to-dst\"\nstatic_joins = ["+joins+"]\n"))

		times := map[netip.Prefix]int{}
		r.Eventually("several periods", func() bool {
			clear(times)
			total := 0
			for _, m := range rig.Messages[wire.JoinPrune](tap, wire.TypeJoinPrune) {
				for _, set := range m.Groups {
					if total++; total <= groups*periods {
						times[set.Group]++
					}
				}
			}
			return total >= groups*periods
		})
		for group, n := range times {
			if n != periods {
				t.Errorf("%s was joined %d times in %d periods", group, n, periods)
			}
		}
	})
}

func TestApplicationsOnTheRouters(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.R1.AddAddr("lo", "2001:db8:ffff::1/128"), r.Route())
		_, r2, _ := r.StartLine(n, "", rig.RPRole)
		for i, source := range []netip.Addr{n.R1.To(n.Source).Addr, netip.MustParseAddr("2001:db8:ffff::1")} {
			group := netip.MustParseAddr(fmt.Sprintf("ff7e:740:2001:db8:beef:feed:0:%d", i+1))
			port := uint16(6000 + 3*i)
			listeners := []*rig.Listener{
				r.ListenWith(n.R3, probe.ListenOptions{Group: group, Port: port, Interface: "to-dst"}),
				r.ListenWith(n.R2, probe.ListenOptions{Group: group, Port: port, Interface: "to-r3"}),
			}
			r2.AwaitRoute(rig.Any, group, "joined by both", func(r api.Route) bool {
				return len(r.Downstream) == 1 && r.Downstream[0].Join != "" && r.Downstream[0].Listeners != ""
			})
			r.SendWith(n.R1, probe.SendOptions{Group: group, Port: port, Source: source, Interface: "to-src", Count: 50})
			for _, l := range listeners {
				l.ExpectOnce(0, 50)
			}
		}
	})
}
