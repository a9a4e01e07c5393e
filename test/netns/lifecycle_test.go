package netns

import (
	"slices"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/test/rig"
)

// Interfaces and routers come and go, in any order.

func awaitState(r *rig.Rig, d *rig.Daemon, name string, state api.InterfaceState) {
	r.T.Helper()
	r.Eventually(name+" is "+string(state), func() bool {
		return slices.ContainsFunc(rig.Rows(d, d.Client.Interfaces), func(i api.Interface) bool { return i.Name == name && i.State == state })
	})
}

func TestStartBeforeTheInterfacesAreReady(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, router, dst := r.Node("src"), r.Router("r"), r.Node("dst")
		in := r.Link(src, router)
		local := in.Port(router).LinkLocal.String() + "/64"
		r.Must(router.AddAddr("lo", rig.RP.String()+"/128"), r.Route(), in.Port(src).Down(), router.DelAddr("to-src", local))
		d := r.Start(router, "[[interface]]\nname = \"to-src\"\n[[interface]]\nname = \"to-dst\"\n"+rig.RPRole).Await()
		awaitState(r, d, "to-src", api.InterfaceDown)
		awaitState(r, d, "to-dst", api.InterfaceMissing)

		r.Must(in.Port(src).Up())
		awaitState(r, d, "to-src", api.InterfaceNoAddress)
		r.Must(router.AddTentativeAddr("to-src", local))
		awaitState(r, d, "to-src", api.InterfaceUp)
		r.Link(router, dst)
		r.Must(r.Route())
		expectRecovery(r.Send(src, rig.Group), r.Listen(dst, rig.Group))
	})
}

func TestInterfaceDeletedAndRecreatedUnderTraffic(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, "")
		r.Must(r.Unlink(n.R2.To(n.R3).Net))
		r.Eventually("the neighbor is gone", func() bool { return daemons[2].Status().Neighbors == 0 })

		r.Link(n.R2, n.R3)
		r.Must(r.Route())
		expectRecovery(stream, listener)
	})
}

func TestRenamedInterfaceFollowsItsNewName(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, "")
		port := n.R3.To(n.R2)
		rename := func(name string) {
			r.Must(port.Down())
			ip(r, n.R3, "link", "set", port.Name, "name", name)
			port.Name = name
			r.Must(port.Up(), r.Route())
		}
		rename("unlisted")
		r.Eventually("pimd lets go of it", func() bool { return len(rig.Rows(daemons[2], daemons[2].Client.Interfaces)) == 1 })
		rename("to-core")
		expectRecovery(stream, listener)
		daemons[2].AwaitRoute(n.Source.Addr(), rig.Group, "under the new name", arrivesOn("to-core"))
	})
}

func TestPIMOffAndOnUnderALiveListener(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, "")
		daemons[2].Reload("pim = false\n")
		r.Eventually("r2 loses its neighbor", func() bool { return daemons[1].Status().Neighbors == 1 })
		daemons[0].AwaitRoute(n.Source.Addr(), rig.Group, "pruned", func(r api.Route) bool { return len(r.Outgoing) == 0 })
		daemons[2].Reload("")
		expectRecovery(stream, listener)
	})
}

func TestEachRoleStopsAndStarts(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		// A new RP learns of a running source from the next Null-Register.
		daemons, stream, listener := flowing(r, n, "query_response_interval = \"500ms\"\n[timers]\nregister_suppression = \"2s\"\n")
		for _, d := range daemons {
			d.Stop()
			d.Launch()
			r.Converge(daemons[:]...)
			expectRecovery(stream, listener)
		}
	})
}

func TestUplinkFlapsWithRouteAndHelloInEitherOrder(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, "")
		r2, r3, uplink := daemons[1], daemons[2], n.R3.To(n.R2)
		down := func() {
			r.Must(uplink.Down())
			awaitState(r, r3, uplink.Name, api.InterfaceDown)
		}

		down()
		r.Must(uplink.Up())
		r3.AwaitNeighbor(uplink.Name, n.R2.To(n.R3).LinkLocal)
		r.Must(r.Route())
		expectRecovery(stream, listener)

		down()
		r2.Reload("[[interface]]\nname = \"to-r1\"\n" + rig.RPRole)
		r.Must(uplink.Up(), r.Route())
		r3.AwaitRoute(rig.Any, rig.Group, "with a route", func(r api.Route) bool { return r.Incoming == uplink.Name })
		r2.Reload(rig.RPRole)
		expectRecovery(stream, listener)
	})
}

// The source's LAN has two routers, a and b, each with a link to the RP.
func TestSuccessorOfADeadDRRegisters(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, a, b, rp, dst := r.Node("src"), r.Router("a"), r.Router("b"), r.Router("rp"), r.Node("dst")
		lan := r.LAN(src, a, b)
		r.Chain(a, rp, dst)
		r.Link(b, rp)
		r.Must(rp.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		const brisk = "hello_interval = \"1s\"\n"
		da, db, root := r.Start(a, brisk), r.Start(b, brisk), r.Start(rp, rig.RPRole)
		r.Converge(da, db, root)
		stream := r.Send(src, rig.Group)
		db.AwaitRoute(src.Addr(), rig.Group, "no longer registering", stopped)
		if sent := da.Counter("pim_registers_sent"); sent != 0 {
			t.Fatalf("a sent %d Registers without being the DR", sent)
		}

		db.Kill()
		r.Must(lan.Port(b).Down(), b.To(rp).Down(), r.Route())
		da.AwaitCounter("pim_registers_sent", 1)
		expectRecovery(stream, r.Listen(dst, rig.Group))
	})
}

func TestRouterBecomesTheRP(t *testing.T) {
	t.Parallel()
	t.Run("by gaining the address", func(t *testing.T) {
		rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
			n := r.Line()
			r.Must(n.R2.DelAddr("lo", rig.RP.String()+"/128"))
			_, r2, _ := r.StartLine(n, "", rig.RPRole)
			stream, listener := r.Send(n.Source, rig.Group), r.Listen(n.Receiver, rig.Group)
			r2.AwaitTree(rig.Any, rig.Group)
			r.Must(n.R2.AddAddr("lo", rig.RP.String()+"/128"))
			expectRecovery(stream, listener)
		})
	})
	t.Run("by a change of mapping", func(t *testing.T) {
		rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
			n := r.Line()
			r1, r2, r3 := r.StartLine(n, staticRP(n.Receiver.Addr(), "ff0e::/16"), rig.RPRole)
			stream, listener := r.Send(n.Source, ordinary), r.Listen(n.Receiver, ordinary)
			r1.AwaitCounter("pim_registers_sent", 1)
			r2.Reload(staticRP(rig.RP, "ff0e::/16") + rig.RPRole)
			r1.Reload(staticRP(rig.RP, "ff0e::/16"))
			r3.Reload(staticRP(rig.RP, "ff0e::/16"))
			expectRecovery(stream, listener)
		})
	})
}

func TestLastGroupOfAnRPExpiresAndIsJoinedAgain(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		_, r2, r3 := r.StartLine(n, "last_listener_query_interval = \"100ms\"\n", rig.RPRole)
		for range 3 {
			listener := r.Listen(n.Receiver, rig.Group)
			r2.AwaitTree(rig.Any, rig.Group)
			r.Must(listener.Close())
			r.Eventually("the RP is forgotten", func() bool { return r3.Status().EmbeddedRPs+r2.Status().EmbeddedRPs == 0 })
		}
		expectRecovery(r.Send(n.Source, rig.Group), r.Listen(n.Receiver, rig.Group))
	})
}

func TestLinkDropsWhileLeaveTimersRun(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, "")
		r3 := daemons[2]
		r.Must(listener.Close())
		r.Eventually("the leave is heard", func() bool {
			groups := rig.Rows(r3, r3.Client.Groups)
			return len(groups) == 0 || groups[0].Expires < 5
		})
		r.Must(n.Receiver.Ports[0].Down())
		daemons[0].AwaitRoute(n.Source.Addr(), rig.Group, "without outputs", idle)
		stream.Await(2 * rig.Rate) // the timers' time

		r.Must(n.Receiver.Ports[0].Up(), r.Route())
		expectRecovery(stream, r.Listen(n.Receiver, rig.Group))
	})
}

func TestManyInterfacesOfWhichFewAreConfigured(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, router, dst, spare := r.Node("src"), r.Router("r"), r.Node("dst"), r.Node("x")
		for range 98 {
			r.Link(router, spare)
		}
		r.Chain(src, router, dst)
		r.Must(r.Err(), router.AddAddr("lo", rig.RP.String()+"/128"), src.AddRoute("::/0", router.To(src)))
		d := r.Start(router, "[[interface]]\nname = \"to-src\"\n[[interface]]\nname = \"to-dst\"\n[[interface]]\nname = \"to-x\"\n"+rig.RPRole).Await()
		r.Eventually("three interfaces", func() bool { return d.Status().Interfaces == 3 })
		expectRecovery(r.Send(src, rig.Group), r.Listen(dst, rig.Group))
		if rows := rig.Rows(d, d.Client.Interfaces); len(rows) != 3 {
			t.Errorf("it shows %+v", rows)
		}
	})
}

func TestMoreInterfacesInTurnThanSlots(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, router, dst := r.Node("src"), r.Router("r"), r.Node("dst")
		r.Link(src, router)
		r.Must(router.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		d := r.Start(router, rig.RPRole).Await()
		stream := r.Send(src, rig.Group)
		var net *lab.Net
		for range 34 {
			if net != nil {
				r.Must(r.Unlink(net))
				r.Eventually("it is gone", func() bool { return d.Status().Interfaces == 1 })
			}
			net = r.Link(router, dst)
			awaitState(r, d, net.Port(router).Name, api.InterfaceUp)
		}
		r.Must(r.Route())
		expectRecovery(stream, r.Listen(dst, rig.Group))
	})
}
