package netns

import (
	"slices"
	"syscall"
	"testing"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// x joins through a, and the LAN's host is served by its DR, b, so both could forward. Each router is restarted in turn.
//
//	src --- r1 --- a ===+=== x --- dst
//	         +---- b ===+=== host
func TestARestartOnALANOfForwardersRepeatsFewPackets(t *testing.T) {
	for name, trees := range map[string]string{"source tree": "", "shared tree": sharedTreeOnly} {
		t.Run(name, func(t *testing.T) {
			rig.PlanesAlone(t, func(t *testing.T, r *rig.Rig) { testRestartOnALAN(t, r, trees) })
		})
	}
}

func testRestartOnALAN(t *testing.T, r *rig.Rig, trees string) {
	src, r1, a, b, x := r.Node("src"), r.Router("r1"), r.Router("a"), r.Router("b"), r.Router("x")
	dst, host := r.Node("dst"), r.Node("host")
	r.Chain(src, r1, a)
	r.Link(r1, b)
	lan := r.LAN(host, x, a, b)
	r.Link(x, dst)
	r.Must(r1.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	root, dx := r.Start(r1, rig.RPRole), r.Start(x, briskAnswers+"dr_priority = 0\n"+trees)
	da, db := r.Start(a, briskAnswers+trees), r.Start(b, briskAnswers+"dr_priority = 9\n"+trees)
	for _, target := range []string{rig.RP.String() + "/128", src.Addr().String() + "/128"} {
		r.Must(x.AddRoute(target, lan.Port(a)))
	}
	r.Converge(root, da, db, dx)
	listeners := []*rig.Listener{r.Listen(dst, rig.Group), r.Listen(host, rig.Group)}
	root.AwaitRoute(rig.Any, rig.Group, "toward both", func(r api.Route) bool { return len(r.Outgoing) == 2 })
	stream := r.Send(src, rig.Group)

	forwards := func(d *rig.Daemon) bool {
		return slices.Contains(d.Route(src.Addr(), rig.Group).Outgoing, lan.Port(d.Node).Name)
	}
	// settled returns the most that a listener has had twice, once the stream comes whole from one router.
	settled := func() (repeated uint64) {
		stream.Await(rig.Rate)
		r.Eventually("one forwarder", func() bool { return forwards(da) != forwards(db) })
		for _, l := range listeners {
			expectRecovery(stream, l)
			repeated = max(repeated, l.Result().Duplicates)
		}
		return repeated
	}
	repeated := settled()
	restart := func(d *rig.Daemon) {
		end(r, d, syscall.SIGKILL)
		d.Launch()
		d.Await()
		before := repeated
		// In the guest an Assert takes as long as several packets, and there may be two rounds.
		if repeated = settled(); repeated > before+labtest.Sized[uint64](6, 25) {
			t.Errorf("the restart of %s repeated %d packets", d.Node.Name, repeated-before)
		}
		t.Logf("%s: %d repeated", d.Node.Name, repeated-before)
	}
	for _, d := range []*rig.Daemon{da, db, dx} {
		restart(d)
	}
	// An entry that is held for the DR's sake, when another router has become the DR.
	db.Configure(briskAnswers + "dr_priority = 0\n" + trees)
	restart(db)
}

func TestAHeldOutputObeysTheNewFilter(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, router, dst := oneRouter(r)
		denied := r.Node("denied")
		r.Link(router, denied)
		r.Must(r.Route())
		d := r.Start(router, briskAnswers+rig.RPRole).Await()
		c := tune(r, src, dst, rig.Group, probe.DefaultPort)
		r.Listen(denied, rig.Group).Await(1)

		d.Kill()
		d.Configure("[[interface]]\nname = \"to-denied\"\nmld_groups = []\n" + briskAnswers +
			"[[interface]]\nname = \"to-*\"\n" + briskAnswers + rig.RPRole + "[restart]\nhold = \"10m\"\n")
		d.Launch()
		if d.Await(); r.Plane == config.IP6MR {
			c.resume()
		}
		d.AwaitRoute(src.Addr(), rig.Group, "for dst alone", func(r api.Route) bool { return slices.Equal(r.Outgoing, []string{"to-dst"}) })
		expectSilence(r, c.Stream, router.To(denied))
		c.expectWhole()
	})
}
