package netns

import (
	"strings"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/test/rig"
)

func TestClearedStateIsLearntAgain(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, briskAnswers)
		other := tune(r, n.Source, n.Receiver, ssm, 6000)
		clearOn := func(d *rig.Daemon, want string, args ...string) {
			t.Helper()
			if out, _ := d.Command(append([]string{"clear"}, args...)...); !strings.Contains(out, want) {
				t.Errorf("clear %v on %s: %q, want %q", args, d.Node.Name, out, want)
			}
		}
		// renews expects a cleared row to come back younger than the clearing.
		renews := func(age func() api.Seconds, clearing func()) {
			t.Helper()
			start := time.Now()
			clearing()
			expectRecovery(stream, listener)
			if got := age(); got > api.SecondsOf(time.Since(start)) {
				t.Errorf("it is %v s old", got)
			}
		}
		group, last := rig.Group.String(), daemons[2]
		for _, d := range daemons {
			renews(func() api.Seconds { return d.Route(n.Source.Addr(), rig.Group).Uptime }, func() { clearOn(d, "cleared", "routes", "--group", group) })
		}
		renews(func() api.Seconds { return last.Route(rig.Any, rig.Group).Uptime }, func() { clearOn(last, "cleared 1 group\n", "groups", "-g", group) })
		clearOn(last, "cleared 0 groups", "groups", "-i", "to-r2")
		clearOn(last, "cleared 0 routes", "routes", "--source", "2001:db8:ffff::1")
		clearOn(last, `no interface "nope"`, "routes", "-i", "nope")
		clearOn(last, "--interface", "neighbors", "-g", group)
		other.expectWhole()

		clearOn(last, "cleared 1 group\n", "groups", "--source", n.Source.Addr().String())
		other.resume()
		renews(func() api.Seconds {
			last.AwaitNeighbor("to-r2", n.R2.To(n.R3).LinkLocal)
			return rig.Rows(last, last.Client.Neighbors)[0].Uptime
		}, func() { clearOn(last, "cleared 1 neighbor\n", "neighbors") })
		clearOn(daemons[0], "cleared", "counters")
		if sent := daemons[0].Counter("pim_registers_sent"); sent != 0 {
			t.Errorf("%d Registers are still counted", sent)
		}
	})
}
