package netns

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/checksum"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	mld "pimd/mld/wire"
	"pimd/pim/wire"
	"pimd/test/labtest"
	"pimd/test/peer"
	"pimd/test/rig"
)

// In a joinLoop every route has the same metric, and w has the LAN's highest address. But its own data crosses the LAN first.
//
//	src --- r1 --- u ===+=== x --- w
//	                    +==========+=== dst
type joinLoop struct {
	src, r1, u, x, w, dst *lab.Node
	uOnLAN                *lab.Port
}

func drawLoop(r *rig.Rig) joinLoop {
	src, r1, u, x, w, dst := r.Node("src"), r.Router("r1"), r.Router("u"), r.Router("x"), r.Router("w"), r.Node("dst")
	r.Chain(src, r1, u)
	r.Link(x, w)
	lan := r.LAN(u, x, w, dst)
	r.Must(r1.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	for _, target := range []string{rig.RP.String() + "/128", src.Addr().String() + "/128"} {
		r.Must(u.AddRoute(target, r1.To(u)), x.AddRoute(target, lan.Port(u)), w.AddRoute(target, x.To(w)))
	}
	return joinLoop{src, r1, u, x, w, dst, lan.Port(u)}
}

func TestEqualMetricsLeaveNoJoinLoop(t *testing.T) {
	test := func(r *rig.Rig, group netip.Addr) {
		n := drawLoop(r)
		du, dw := r.Start(n.u, ""), r.Start(n.w, sharedTreeOnly)
		r.Converge(r.Start(n.r1, rig.RPRole), du, r.Start(n.x, sharedTreeOnly), dw)
		source := map[netip.Addr]netip.Addr{ssm: n.src.Addr(), rig.Group: rig.Any}[group]
		listener := r.ListenWith(n.dst, probe.ListenOptions{Group: group, Source: source})
		du.AwaitTree(source, group)
		stream := r.Send(n.src, group)
		dw.AwaitRoute(source, group, "lost to u", func(r api.Route) bool {
			return !r.Joined && len(r.Downstream) > 0 && r.Downstream[0].AssertWinner == n.uOnLAN.LinkLocal
		})
		listener.AwaitAfter(stream.Sent())
		expectWhole(stream, listener, stream.Sent())
	}
	eachTree(t, map[string]func(*rig.Rig, netip.Addr){"u wins": test})
}

// The same with the default policy, so that w changes trees. Each stream's first packet starts a race of the daemons.
func TestASwitchToTheSourceLeavesNoJoinLoop(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := drawLoop(r)
		du := r.Start(n.u, "")
		r.Converge(r.Start(n.r1, rig.RPRole), du, r.Start(n.x, ""), r.Start(n.w, ""))
		var listeners []*rig.Listener
		for group := rig.Group; len(listeners) < labtest.Sized(40, 10); group = group.Next() {
			listeners = append(listeners, r.Listen(n.dst, group))
			du.AwaitTree(rig.Any, group)
			r.SendWith(n.src, probe.SendOptions{Group: group, Rate: 2})
			listeners[len(listeners)-1].Await(1)
		}
		for _, l := range listeners {
			l.AwaitAfter(2)
		}
	})
}

func TestANamedSourceComesWithoutAnRPBesideAnAnySourceJoin(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, r1, r2, names, other := r.Node("src"), r.Router("r1"), r.Router("r2"), r.Node("names"), r.Node("other")
		r.Chain(src, r1, r2)
		r.LAN(r2, names, other)
		r.Must(r.Route())
		last := r.Start(r2, "query_interval = \"1s\"\n")
		r.Converge(r.Start(r1, ""), last)
		listener, stream := r.ListenWith(names, probe.ListenOptions{Group: ordinary, Source: src.Addr()}), r.Send(src, ordinary)
		listener.Await(5)
		from := stream.Sent()
		r.Listen(other, ordinary)
		last.AwaitRoute(rig.Any, ordinary, "at all", func(r api.Route) bool { return r.Group.IsValid() })
		expectWhole(stream, listener, from)
	})
}

// The switch keeps the source's packets from one router on its LAN, until the ports are no longer isolated.
//
//	src ===+=== dr --- other --- deaf --- dst
//	       +======================+
func TestARouterThatDoesNotHearASourceOnItsLinkIsServedByTheRP(t *testing.T) {
	t.Parallel()
	for _, root := range []string{"other", "deaf"} {
		t.Run("the RP is "+root, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				src, dr, other, deaf, dst := r.Node("src"), r.Router("dr"), r.Router("other"), r.Router("deaf"), r.Node("dst")
				lan := r.LAN(src, dr, deaf)
				r.Chain(dr, other, deaf, dst)
				r.Must(map[string]*lab.Node{"other": other, "deaf": deaf}[root].AddAddr("lo", rig.RP.String()+"/128"), r.Route())
				r.Must(other.AddRoute(src.Addr().String()+"/128", dr.To(other)))
				isolate := func(state string) {
					for _, p := range []*lab.Port{lan.Port(src).Peer, lan.Port(deaf).Peer} {
						ip(r, p.Node, "link", "set", p.Name, "type", "bridge_slave", "isolated", state)
					}
				}
				isolate("on")
				routers := map[string]*rig.Daemon{"other": r.Start(other, rig.RPRole), "deaf": r.Start(deaf, rig.RPRole)}
				r.Converge(r.Start(dr, "dr_priority = 9\n"), routers["other"], routers["deaf"])
				listener := r.Listen(dst, rig.Group)
				routers[root].AwaitTree(rig.Any, rig.Group)
				stream := r.Send(src, rig.Group)
				listener.ExpectOnce(0, rig.Rate)
				awaitWhy(r, routers["deaf"], rig.Group, src.Addr(), "")
				isolate("off")
				routers["deaf"].AwaitRoute(src.Addr(), rig.Group, "from its own link", func(r api.Route) bool { return r.SPT })
				expectRecovery(stream, listener)
			})
		})
	}
}

func TestAStreamOnItsSourcesTreeOutlivesItsMapping(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, r2, r3 := r.StartLine(n, staticRP(rig.RP, "ff0e::/16"), rig.RPRole)
		listener, stream := r.Listen(n.Receiver, ordinary), r.Send(n.Source, ordinary)
		r3.AwaitRoute(n.Source.Addr(), ordinary, "on the source's tree", func(r api.Route) bool { return r.SPT })
		r1.AwaitRoute(n.Source.Addr(), ordinary, "no longer registering", stopped)
		from := stream.Sent()
		for _, d := range []*rig.Daemon{r3, r1, r2} {
			d.Reload("")
		}
		expectWhole(stream, listener, from)
	})
}

// The second of three Joins has an RPF Vector (RFC 5496).
func TestJoinsBesideAJoinAttributeAreServed(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, router := r.Node("src"), r.Router("router")
		r.Link(src, router)
		below := attach(r, router, "below")
		d := r.Start(router, "").Await()
		greet(d, below)
		groups := []netip.Addr{ssm, ssm.Next(), ssm.Next().Next()}
		message := slices.Concat([]byte{0x23, 0, 0, 0, 2, 0}, router.To(below.Node).LinkLocal.AsSlice(), []byte{0, 3, 0, 210})
		for i, group := range groups {
			message = slices.Concat(message, []byte{2, 0, 0, 128}, group.AsSlice(), []byte{0, 1, 0, 0, 2, byte(i % 2), 4, 128}, src.Addr().AsSlice())
			if i == 1 {
				message = slices.Concat(message, []byte{0x40, 18, 2, 0}, rig.RP.AsSlice())
			}
		}
		binary.BigEndian.PutUint16(message[2:], checksum.Pseudo(below.LinkLocal, wire.AllPIMRouters, wire.Protocol, message))
		r.Must(below.Send(peer.IPv6(below.LinkLocal, wire.AllPIMRouters, wire.Protocol, 1, message)))
		tap := r.Tap(below.Port)
		for _, group := range groups {
			d.AwaitTree(src.Addr(), group)
			r.SendWith(src, probe.SendOptions{Group: group, Count: 5})
			r.Eventually("the stream comes", func() bool { return tap.Data(group) == 5 })
		}
	})
}

// A change of a filter draws one General Query, so a second would have come before it.
func TestAReloadWithNoChangeLeavesANonQuerierSilent(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		other, router := r.Node("querier"), r.Router("router")
		lan := r.LAN(other, router)
		const settings = "query_interval = \"1h\"\nmld_groups = [\"ff0e::/16\"]\n"
		d, querier := r.Start(router, settings).Await(), speakOn(r, lan.Port(other))
		d.AwaitCounter("mld_queries_sent", 1)
		r.Must(querier.Send(querier.MLD(mld.AllNodes, &mld.Query{MaxResponse: time.Second})))
		d.AwaitCounter("mld_queries_received", 1)
		before := d.Counter("mld_queries_sent")
		d.Reload(settings)
		d.Reload(settings)
		d.Reload(strings.Replace(settings, "ff0e", "ff05", 1))
		if sent := d.Counter("mld_queries_sent") - before; sent != 1 {
			t.Errorf("two reloads without a change and one with sent %d Queries", sent)
		}
	})
}
