package netns

import (
	"testing"

	"pimd/internal/api"
	"pimd/test/peer"
	"pimd/test/rig"
)

// Each last hop joins through another router, so both forward onto the LAN. Later z,
// which knows of no Assert, joins through the loser. In the guest this needs the
// clock that test/lab/run-tests gives it.
//
//	src --- r1 --- a ===+=== x --- dst1
//	         |          +=== z
//	         +---- b ===+=== y --- dst2
func TestAssertSettlesTwoForwarders(t *testing.T) {
	for name, config := range map[string]string{"source tree": "", "shared tree": sharedTreeOnly} {
		t.Run(name, func(t *testing.T) {
			rig.PlanesAlone(t, func(t *testing.T, r *rig.Rig) { testAssert(t, r, config) })
		})
	}
}

func testAssert(t *testing.T, r *rig.Rig, config string) {
	src, r1, a, b, x, y := r.Node("src"), r.Router("r1"), r.Router("a"), r.Router("b"), r.Router("x"), r.Router("y")
	dst1, dst2, z := r.Node("dst1"), r.Node("dst2"), r.Node("z")
	r.Chain(src, r1, a)
	r.Link(r1, b)
	lan := r.LAN(z, a, b, x, y)
	r.Link(x, dst1)
	r.Link(y, dst2)
	r.Must(r1.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	for _, target := range []string{rig.RP.String() + "/128", src.Addr().String() + "/128"} {
		r.Must(x.AddRoute(target, lan.Port(a)), y.AddRoute(target, lan.Port(b)))
	}
	root, da, db := r.Start(r1, rig.RPRole), r.Start(a, ""), r.Start(b, "")
	r.Converge(root, da, db, r.Start(x, config), r.Start(y, config))
	latecomer := speakOn(r, lan.Port(z))
	greet(da, latecomer)
	db.AwaitNeighbor(lan.Port(b).Name, latecomer.LinkLocal)
	listeners := []*rig.Listener{r.Listen(dst1, rig.Group), r.Listen(dst2, rig.Group)}
	root.AwaitRoute(rig.Any, rig.Group, "toward both", func(r api.Route) bool { return len(r.Outgoing) == 2 })

	const round, allowed = 50, 3
	stream := r.Send(src, rig.Group)
	repeated := make([]uint64, len(listeners))
	settles := func(what string) (loser *rig.Daemon) {
		end := stream.Sent() + round
		for i, l := range listeners {
			r.Eventually("every datagram", func() bool { return len(l.Seen(rig.Any).Missing(0, end)) == 0 })
			before := repeated[i]
			if repeated[i] = l.Result().Duplicates; repeated[i] > before+allowed {
				t.Fatalf("after %s, %v have come again", what, l.Seen(rig.Any).Repeated())
			}
		}
		fromA, fromB := da.Route(src.Addr(), rig.Group).Outgoing, db.Route(src.Addr(), rig.Group).Outgoing
		if len(fromA)+len(fromB) != 1 {
			t.Fatalf("after %s, a forwards to %v and b to %v", what, fromA, fromB)
		}
		if len(fromA) == 0 {
			return da
		}
		return db
	}
	loser := settles("the start")

	join := peer.SG(src.Addr(), rig.Group)
	if config == sharedTreeOnly {
		join = peer.Star(rig.RP, rig.Group)
	}
	// Only the winner is sure to assert again: a router that hears it first loses in silence (figures 8 and 9).
	heard := loser.Counter("pim_asserts_received")
	r.Must(latecomer.Send(latecomer.Joins(lan.Port(loser.Node).LinkLocal, join)...))
	loser.AwaitCounter("pim_asserts_received", heard+1)
	settles("a Join to the loser")
}
