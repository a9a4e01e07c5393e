package netns

import (
	"net/netip"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/pim/wire"
	"pimd/test/rig"
)

func TestOwningTheAddressMakesNoRP(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, r2, _ := r.StartLine(n, "", "")
		beyond := r.Tap(n.R2.To(n.R3))
		listener := r.Listen(n.Receiver, rig.Group)
		r2.AwaitCounter("rp_role_off", 1)

		stream := r.Send(n.Source, rig.Group)
		r1.AwaitRoute(n.Source.Addr(), rig.Group, "no longer registering", stopped)
		stream.Await(25)
		if got, passed := listener.Received(), beyond.Data(rig.Group); got != 0 || passed != 0 {
			t.Errorf("%d datagrams passed r2, and %d were delivered", passed, got)
		}
		if routes := rig.Rows(r2, r2.Client.Routes); len(routes) != 0 {
			t.Errorf("r2 keeps %+v", routes)
		}
		r.Eventually("r2 logs why", func() bool { return strings.Contains(r2.Output(), "rp.enabled") })
	})
}

func TestNoStaticRPOverridesAnEmbeddedOne(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		other := n.R1.Addr()
		_, r2, _ := r.StartLine(n, staticRP(other, "ff00::/8")+staticRP(other, rig.Group.String()), rig.RPRole)
		upstream := r.Tap(n.R3.To(n.R2))
		r.Listen(n.Receiver, rig.Group)
		r.Listen(n.Receiver, ordinary)
		r2.AwaitTree(rig.Any, rig.Group)
		r2.AwaitTree(rig.Any, ordinary)

		for group, rp := range map[netip.Addr]netip.Addr{rig.Group: rig.RP, ordinary: other} {
			if joins := upstream.Joins(group); len(joins) == 0 || joins[0] != (wire.Source{Addr: rp, Wildcard: true, RPT: true}) {
				t.Errorf("the Joins for %s are %+v, want the RP %s", group, joins, rp)
			}
		}
	})
}

func TestUnusableEmbeddedAddressCausesNoJoinAndNoRegister(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, r2, r3 := r.StartLine(n, staticRP(rig.RP, "ff00::/8"), rig.RPRole)
		fromSource, fromListener := r.Tap(n.R1.To(n.R2)), r.Tap(n.R3.To(n.R2))
		exists := func(r api.Route) bool { return r.Group.IsValid() }
		for _, text := range []string{
			"ff7e:700:2001:db8:beef:feed:0:1", // plen 0
			"ff7e:741:2001:db8:beef:feed:0:1", // plen 65
			"ff7e:040:2001:db8:beef:feed:0:1", // RIID 0
			"ff7e:740:fe80::1",
			"ff7e:740::1",
			"ff7e:740:ff0e::1",
		} {
			group := netip.MustParseAddr(text)
			r.Listen(n.Receiver, group)
			stream := r.Send(n.Source, group)
			r3.AwaitRoute(rig.Any, group, "at all", exists)
			r1.AwaitRoute(n.Source.Addr(), group, "at all", exists)
			stream.Stop()
		}
		// Whatever those caused is on the wire before this is.
		r.Listen(n.Receiver, ordinary)
		r2.AwaitTree(rig.Any, ordinary)

		for _, m := range rig.Messages[wire.JoinPrune](fromListener, wire.TypeJoinPrune) {
			if len(m.Groups) != 1 || m.Groups[0].Group.Addr() != ordinary {
				t.Errorf("sent %+v", m)
			}
		}
		if registers := rig.Messages[wire.Register](fromSource, wire.TypeRegister); len(registers) != 0 {
			t.Errorf("sent %d Registers", len(registers))
		}
	})
}
