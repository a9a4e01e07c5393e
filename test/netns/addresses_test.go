package netns

import (
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// Link-local against global addresses: the commonest cause of field reports.

func TestGlobalNextHopThatTheNeighborGainsLater(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		const late = "2001:db8:3::77"
		ip(r, n.R3, "-6", "route", "add", rig.RP.String(), "via", late, "metric", "1")
		_, r2, r3 := r.StartLine(n, "hello_interval = \"1h\"\n", rig.RPRole)
		listener := r.Listen(n.Receiver, rig.Group)
		r3.AwaitRoute(rig.Any, rig.Group, "without a neighbor", func(r api.Route) bool { return r.Joined && !r.Upstream.IsValid() })

		r.Must(n.R2.AddAddr("to-r3", late+"/64"))
		r2.AwaitTree(rig.Any, rig.Group)
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Count: 20})
		listener.ExpectOnce(0, 20)
	})
}

func TestTwoLinkLocalAddresses(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.R2.AddAddr("to-r3", "fe80::ffff/64"))
		for _, target := range []string{rig.RP.String(), n.Source.Addr().String()} {
			ip(r, n.R3, "-6", "route", "add", target, "via", "fe80::ffff", "dev", "to-r2", "metric", "1")
		}
		daemons, stream, listener := flowing(r, n, "")

		r.Must(n.R2.DelAddr("to-r3", n.R2.To(n.R3).LinkLocal.String()+"/64"))
		daemons[2].AwaitRoute(n.Source.Addr(), rig.Group, "joined to the other address", func(r api.Route) bool {
			return r.Upstream.String() == "fe80::ffff"
		})
		r.Eventually("the old address is forgotten", func() bool { return daemons[2].Status().Neighbors == 1 })
		listener.Await(10)
		listener.ExpectOnce(0, stream.Stop())
	})
}

func TestOnlyLoHasAGlobalAddress(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.R1.AddAddr("lo", "2001:db8:ffff::1/128"), r.Route())
		for _, router := range []*lab.Node{n.R1, n.R2, n.R3} {
			for _, port := range router.Ports {
				r.Must(router.DelAddr(port.Name, port.Addr.String()+"/64"))
			}
		}
		ip(r, n.R1, "-6", "route", "replace", "2001:db8:1::/64", "dev", "to-src")
		_, stream, listener := flowing(r, n, "")
		listener.ExpectOnce(0, stream.Stop())
	})
}
