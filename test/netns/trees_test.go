package netns

import (
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// triangle is the Line with a short cut around the RP.
//
//	src --- r1 --- r2 (RP) --- r3 --- dst
//	         +-----------------+
type triangle struct {
	rig.Line
	shortcut *lab.Net
}

func newTriangle(r *rig.Rig) triangle {
	n := r.Line()
	shortcut := r.Link(n.R1, n.R3)
	r.Must(r.Route())
	return triangle{n, shortcut}
}

const sharedTreeOnly = "[spt]\ngroups = []\n"

func arrivesOn(ifname string) func(api.Route) bool {
	return func(r api.Route) bool { return r.Incoming == ifname && r.Packets > 0 }
}

func idle(r api.Route) bool { return r.Group.IsValid() && len(r.Outgoing) == 0 }

// expectSilence fails if a stream crosses a port while it sends some more.
func expectSilence(r *rig.Rig, stream *rig.Stream, port *lab.Port) {
	r.T.Helper()
	stream.Await(5)
	tap := r.Tap(port)
	stream.Await(20)
	if n := tap.Data(rig.Group); n != 0 {
		r.T.Errorf("%d datagrams on %s of %s", n, port.Name, port.Node.Name)
	}
}

func TestSwitchToShortestPathLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	for name, midStream := range map[string]bool{"at the first packet": false, "in mid-stream": true} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := newTriangle(r)
				r1, r2, r3 := r.StartLine(n.Line, map[bool]string{true: sharedTreeOnly}[midStream], rig.RPRole)
				listener := r.Listen(n.Receiver, rig.Group)
				r2.AwaitTree(rig.Any, rig.Group)
				stream := r.Send(n.Source, rig.Group)
				if midStream {
					listener.Await(25)
					expectSilence(r, stream, n.shortcut.Port(n.R3))
					r3.Reload("")
				}
				r3.AwaitRoute(n.Source.Addr(), rig.Group, "on the short cut", func(r api.Route) bool { return r.SPT && r.Incoming == "to-r1" })
				r1.AwaitRoute(n.Source.Addr(), rig.Group, "on the short cut alone", func(r api.Route) bool {
					return len(r.Outgoing) == 1 && r.Outgoing[0] == "to-r3" && stopped(r)
				})
				expectSilence(r, stream, n.R2.To(n.R3))
				expectSilence(r, stream, n.R2.To(n.R1))
				listener.ExpectOnce(0, stream.Stop())
			})
		})
	}
}

func TestShorterPathInMidStreamRepeatsNothing(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newTriangle(r)
		n.shortcut.Cost = 10
		r.Must(r.Route())
		_, r2, r3 := r.StartLine(n.Line, "", rig.RPRole)
		listener := r.Listen(n.Receiver, rig.Group)
		r2.AwaitTree(rig.Any, rig.Group)
		stream := r.Send(n.Source, rig.Group)
		listener.Await(20)

		n.shortcut.Cost = 1
		r.Must(r.Route())
		r3.AwaitRoute(n.Source.Addr(), rig.Group, "on the short cut", arrivesOn("to-r1"))
		r2.AwaitRoute(n.Source.Addr(), rig.Group, "without outputs", idle)
		expectSilence(r, stream, n.R2.To(n.R3))
		listener.Await(10)
		if again := listener.Seen(rig.Any).Repeated(); len(again) > 0 {
			t.Errorf("%v came twice", again)
		}
	})
}

// How soon is measured by test/bench. Here no timer is short enough to be the cause.
func TestStreamFollowsTheRouteWhenItsLinkFails(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newTriangle(r)
		_, _, r3 := r.StartLine(n.Line, "join_interval = \"1h\"\n", rig.RPRole)
		stream := r.Send(n.Source, rig.Group)
		listener := r.Listen(n.Receiver, rig.Group)
		r3.AwaitRoute(n.Source.Addr(), rig.Group, "on the short cut", arrivesOn("to-r1"))

		r.Must(n.shortcut.Port(n.R1).Down(), r.Route())
		r3.AwaitRoute(n.Source.Addr(), rig.Group, "through r2", arrivesOn("to-r2"))
		listener.Await(5)
		first := stream.Sent()
		stream.Await(20)
		listener.ExpectOnce(first, stream.Stop())
	})
}

// src --- r1 --- a --- r3 --- dst, with b beside a, and one route at r3 over both.
func TestECMPPrefersANeighborAndStaysPut(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, n1, a, b, n3, dst := r.Node("src"), r.Router("r1"), r.Router("a"), r.Router("b"), r.Router("r3"), r.Node("dst")
		r.Chain(src, n1, a, n3, dst)
		r.Chain(n1, b, n3)
		r.Must(r.Route())
		ip(r, n3, "-6", "route", "add", src.Addr().String(),
			"nexthop", "via", a.To(n3).LinkLocal.String(), "dev", "to-a", "nexthop", "via", b.To(n3).LinkLocal.String(), "dev", "to-b")
		r1, da, r3 := r.Start(n1, ""), r.Start(a, ""), r.Start(n3, "")
		r.Converge(r1, da, r3)
		r.Send(src, ssm)
		listener := r.ListenWith(dst, probe.ListenOptions{Group: ssm, Source: src.Addr()})
		r3.AwaitRoute(src.Addr(), ssm, "through the only neighbor", arrivesOn("to-a"))

		db := r.Start(b, "")
		r.Converge(r1, db, r3)
		chosen := r3.Route(src.Addr(), ssm).Incoming
		r.Must(n3.AddRoute("2001:db8::/32", a.To(n3))) // has the route looked up again
		listener.Await(10)
		if now := r3.Route(src.Addr(), ssm).Incoming; now != chosen {
			t.Errorf("the choice moved from %s to %s", chosen, now)
		}

		map[string]*rig.Daemon{"to-a": da, "to-b": db}[chosen].Stop()
		r3.AwaitRoute(src.Addr(), ssm, "through the other", func(r api.Route) bool { return r.Incoming != chosen })
		listener.Await(10)
	})
}

func TestNexthopObjectsAreFollowed(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newTriangle(r)
		r.Must(n.R3.Sysctl("net/ipv4/nexthop_compat_mode", "0"))
		ip(r, n.R3, "nexthop", "add", "id", "1", "via", n.R2.To(n.R3).LinkLocal.String(), "dev", "to-r2")
		ip(r, n.R3, "-6", "route", "add", n.Source.Addr().String(), "nhid", "1")
		_, _, r3 := r.StartLine(n.Line, "", "")
		r.Send(n.Source, ssm)
		listener := r.ListenWith(n.Receiver, probe.ListenOptions{Group: ssm, Source: n.Source.Addr()})
		r3.AwaitRoute(n.Source.Addr(), ssm, "through r2", arrivesOn("to-r2"))

		ip(r, n.R3, "nexthop", "replace", "id", "1", "via", n.R1.To(n.R3).LinkLocal.String(), "dev", "to-r1")
		r3.AwaitRoute(n.Source.Addr(), ssm, "through r1", arrivesOn("to-r1"))
		listener.Await(10)
	})
}
