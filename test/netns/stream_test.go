package netns

import (
	"fmt"
	"net/netip"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

var (
	ordinary = netip.MustParseAddr("ff0e::db8:1")
	ssm      = netip.MustParseAddr("ff3e::8000:1")
)

func staticRP(rp netip.Addr, groups string) string {
	return fmt.Sprintf("[[static_rp]]\naddress = %q\ngroups = [%q]\n", rp, groups)
}

func stopped(r api.Route) bool { return r.Register == "prune" }

func TestNewSourceLosesNothingFromRegistersToNative(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, config string
		group        netip.Addr
		size         int
	}{
		{"embedded", "", rig.Group, 64},
		{"1500 bytes", "", rig.Group, 1452},
		{"static", staticRP(rig.RP, "ff0e::/16"), ordinary, 64},
	} {
		t.Run(c.name, func(t *testing.T) {
			rig.Planes(t, func(t *testing.T, r *rig.Rig) {
				n := r.Line()
				r1, r2, _ := r.StartLine(n, c.config, rig.RPRole)
				between := r.Tap(n.R1.To(n.R2))
				listener := r.Listen(n.Receiver, c.group)
				r2.AwaitTree(rig.Any, c.group)

				r.SendWith(n.Source, probe.SendOptions{Group: c.group, Count: 100, Size: c.size})
				listener.ExpectOnce(0, 100)

				r1.AwaitRoute(n.Source.Addr(), c.group, "no longer registering", stopped)
				if registers, native := r1.Counter("pim_registers_sent"), between.Data(c.group); registers == 0 || registers == 100 || native == 0 {
					t.Errorf("%d Registers and %d native packets: the stream never changed over", registers, native)
				}
			})
		})
	}
}

func TestLateListenerIsServedAtOnceAndLeavesNoState(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, r2, r3 := r.StartLine(n, "", rig.RPRole)
		stream := r.Send(n.Source, rig.Group)
		r1.AwaitRoute(n.Source.Addr(), rig.Group, "no longer registering", stopped)

		listener := r.Listen(n.Receiver, rig.Group)
		listener.Await(10)
		listener.ExpectOnce(listener.Result().Sources[0].First, stream.Sent())
		// The only timer that could have brought the stream is the Register-Stop Timer.
		if probes := r1.Counter("pim_null_registers_sent"); probes != 0 {
			t.Errorf("the stream came only after %d Null-Registers", probes)
		}

		r.Must(listener.Close())
		r1.AwaitRoute(n.Source.Addr(), rig.Group, "without outputs", func(r api.Route) bool { return len(r.Outgoing) == 0 })
		between := r.Tap(n.R1.To(n.R2))
		stream.Await(10)
		if leaked := between.Data(rig.Group); leaked != 0 {
			t.Errorf("%d datagrams after the leave", leaked)
		}
		if r2.Route(rig.Any, rig.Group).Group.IsValid() || r3.Route(rig.Any, rig.Group).Group.IsValid() {
			t.Error("the shared tree outlives its listener")
		}
	})
}

func TestStateExpiresOnEveryRouter(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, r2, r3 := r.StartLine(n, "[timers]\nkeepalive = \"2s\"\nregister_suppression = \"1s\"\n", rig.RPRole)
		stream := r.Send(n.Source, rig.Group)
		listener := r.Listen(n.Receiver, rig.Group)
		listener.Await(10)
		r.Must(listener.Close())
		stream.Stop()
		for _, d := range []*rig.Daemon{r1, r2, r3} {
			r.Eventually(d.Node.Name+" forgets", func() bool {
				s := d.Status()
				return s.Routes+s.Entries+s.Groups+s.EmbeddedRPs == 0
			})
		}
	})
}

func TestSSM(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1, _, _ := r.StartLine(n, "", "")
		listener := r.ListenWith(n.Receiver, probe.ListenOptions{Group: ssm, Source: n.Source.Addr()})
		r1.AwaitTree(n.Source.Addr(), ssm)

		r.SendWith(n.Source, probe.SendOptions{Group: ssm, Count: 100})
		listener.ExpectOnce(0, 100)
		if registers := r1.Counter("pim_registers_sent"); registers != 0 {
			t.Errorf("%d Registers for an SSM group", registers)
		}
	})
}

// src --- r --- dst
func TestOneRouterInAllThreeRoles(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, router, dst := r.Node("src"), r.Router("r"), r.Node("dst")
		r.Chain(src, router, dst)
		r.Must(router.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		// The stream lasts for several periods of each timer.
		d := r.Start(router, rig.RPRole+"[timers]\nkeepalive = \"1s\"\nregister_suppression = \"1s\"\n").Await()
		listener := r.Listen(dst, rig.Group)
		d.AwaitTree(rig.Any, rig.Group)

		r.SendWith(src, probe.SendOptions{Group: rig.Group, Count: 200})
		listener.ExpectOnce(0, 200)
	})
}
