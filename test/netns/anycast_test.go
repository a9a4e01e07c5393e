package netns

import (
	"fmt"
	"net/netip"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// The source is nearer to the member a, and the listener to b.
//
//	src --- r1 --- a --- b --- r3 --- dst
//	               +-----------+ (dearer)
func TestAnycastRP(t *testing.T) {
	t.Parallel()
	for name, group := range map[string]netip.Addr{"embedded": rig.Group, "static": ordinary} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(t *testing.T, r *rig.Rig) { testAnycastRP(t, r, group) })
		})
	}
}

func testAnycastRP(t *testing.T, r *rig.Rig, group netip.Addr) {
	src, n1, a, b, n3, dst := r.Node("src"), r.Router("r1"), r.Router("a"), r.Router("b"), r.Router("r3"), r.Node("dst")
	r.Chain(src, n1, a, b, n3, dst)
	r.Link(a, n3).Cost = 5
	r.Must(a.AddAddr("lo", rig.RP.String()+"/128"), a.AddAddr("lo", "2001:db8:aa::1/128"),
		b.AddAddr("lo", rig.RP.String()+"/128"), b.AddAddr("lo", "2001:db8:aa::2/128"), r.Route())
	// No timer is short enough to explain a recovery, and the stream stays on the shared tree.
	common := "join_interval = \"1h\"\n" + sharedTreeOnly + staticRP(rig.RP, "ff0e::/16") + "[timers]\nregister_suppression = \"1h\"\n"
	member := func(i int) string {
		return common + rig.RPRole + fmt.Sprintf("[rp.anycast]\nlocal = \"2001:db8:aa::%d\"\npeers = [\"2001:db8:aa::1\", \"2001:db8:aa::2\"]\n", i)
	}
	r1, da, db, r3 := r.Start(n1, common), r.Start(a, member(1)), r.Start(b, member(2)), r.Start(n3, common)
	r.Converge(r1, da, db, r3)

	listener := r.Listen(dst, group)
	db.AwaitTree(rig.Any, group)
	stream := r.Send(src, group)
	r1.AwaitRoute(src.Addr(), group, "no longer registering", stopped)
	stream.Await(10)
	listener.ExpectOnce(0, stream.Sent())
	if fromDR, copies, back := r1.Counter("pim_registers_sent"), da.Counter("pim_registers_copied"), db.Counter("pim_registers_copied"); copies != fromDR || back != 0 {
		t.Errorf("%d Registers were copied %d times by a and %d times by b", fromDR, copies, back)
	}

	db.Kill()
	r.Must(b.To(a).Down(), b.To(n3).Down(), r.Route())
	r3.AwaitRoute(rig.Any, group, "toward a", func(r api.Route) bool { return r.Incoming == "to-a" })
	expectRecovery(stream, listener)

	second := r.ListenWith(dst, probe.ListenOptions{Group: group.Next(), Port: 6000})
	da.AwaitTree(rig.Any, group.Next())
	r.SendWith(src, probe.SendOptions{Group: group.Next(), Port: 6000})
	second.ExpectOnce(0, 75)
	r1.AwaitRoute(src.Addr(), group.Next(), "no longer registering, though a peer is dead", stopped)
}
