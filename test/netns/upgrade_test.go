package netns

import (
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"pimd/config"
	"pimd/internal/tool/lab"
	"pimd/test/labtest"
	"pimd/test/rig"
)

var buildReleased = sync.OnceValues(exec.Command("../lab/get-released").Output)

// runReleased starts the released pimd with a daemon's config.
func runReleased(r *rig.Rig, d *rig.Daemon) *lab.Process {
	r.T.Helper()
	path, err := buildReleased()
	if err != nil {
		labtest.Unable(r.T, "the released commit in git's history", err)
	}
	p, err := d.Node.Start(strings.TrimSpace(string(path)), "run", "--config", d.File)
	r.Must(err)
	return p
}

// Without systemd, ip6mr pauses between two processes. TestIP6MRInheritsTheReleasedSocket is for the case with it.
func TestUpgradeKeepsTheStream(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, router, dst := r.Node("src"), r.Router("r"), r.Node("dst")
		r.Chain(src, router, dst)
		r.Must(r.Route())
		before := r.Kernel(router)
		d := r.Start(router, briskAnswers+shortHold).Await()
		d.Stop()
		d.Process = runReleased(r, d)
		d.Await()
		c := tune(r, src, dst, ssm, 6000)
		end(r, d, syscall.SIGUSR2)
		d.Launch()
		if d.Await(); r.Plane == config.IP6MR {
			c.resume()
		}
		c.expectWhole()
		awaitLogged(r, d, `"adopted_entries": 1`)
		if d.Stop(); r.Kernel(router) != before {
			t.Errorf("before:\n%s\nafter:\n%s", before, r.Kernel(router))
		}

		d.Launch()
		c.resume()
		end(r, d, syscall.SIGUSR2) // a downgrade may make the entries anew
		d.Process = runReleased(r, d)
		d.Await().AwaitTree(src.Addr(), ssm)
		c.resume()
		c.expectWhole()
	})
}

func TestReleasedDaemonAndThisOneExcludeEachOther(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		router := r.Router("r")
		r.Link(router, r.Node("host"))
		first := r.Start(router, "").Await()
		second := r.Start(router, "")
		expectRefusal := func(p *lab.Process) {
			t.Helper()
			if err := p.Wait(); err == nil || !strings.Contains(p.Output(), "another daemon already routes multicast here") {
				t.Errorf("%v:\n%s", err, p.Output())
			}
		}
		expectRefusal(second.Process)
		expectRefusal(runReleased(r, second))
		first.Stop()
		first.Process = runReleased(r, first)
		first.Await()
		second.Launch()
		expectRefusal(second.Process)
	})
}
