package netns

import (
	"net/netip"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// Every route has the same metric, and w has the LAN's highest address. But its own data crosses the LAN first.
//
//	src --- r1 --- u ===+=== x --- w
//	                    +==========+=== dst
func TestEqualMetricsLeaveNoJoinLoop(t *testing.T) {
	test := func(r *rig.Rig, group netip.Addr) {
		src, r1, u, x, w, dst := r.Node("src"), r.Router("r1"), r.Router("u"), r.Router("x"), r.Router("w"), r.Node("dst")
		r.Chain(src, r1, u)
		r.Link(x, w)
		lan := r.LAN(u, x, w, dst)
		r.Must(r1.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		for _, target := range []string{rig.RP.String() + "/128", src.Addr().String() + "/128"} {
			r.Must(u.AddRoute(target, r1.To(u)), x.AddRoute(target, lan.Port(u)), w.AddRoute(target, x.To(w)))
		}
		du, dw := r.Start(u, ""), r.Start(w, sharedTreeOnly)
		r.Converge(r.Start(r1, rig.RPRole), du, r.Start(x, sharedTreeOnly), dw)
		source := map[netip.Addr]netip.Addr{ssm: src.Addr(), rig.Group: rig.Any}[group]
		listener := r.ListenWith(dst, probe.ListenOptions{Group: group, Source: source})
		du.AwaitTree(source, group)
		stream := r.Send(src, group)
		dw.AwaitRoute(source, group, "lost to u", func(r api.Route) bool {
			return !r.Joined && len(r.Downstream) > 0 && r.Downstream[0].AssertWinner == lan.Port(u).LinkLocal
		})
		listener.AwaitAfter(stream.Sent())
		expectWhole(stream, listener, stream.Sent())
	}
	eachTree(t, map[string]func(*rig.Rig, netip.Addr){"u wins": test})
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
