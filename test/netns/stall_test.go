package netns

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/peer"
	"pimd/test/rig"
)

func TestAStalledLogReaderStopsNothing(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, router, dst := oneRouter(r)
		x := attach(r, router, "x")
		r.Must(r.Route())
		d := r.Start(router, rig.RPRole+"[log]\nlevel = \"debug\"\n").Await()
		d.Stop()
		deaf, log, err := os.Pipe()
		r.Must(err)
		defer deaf.Close()
		defer log.Close()
		_, err = unix.FcntlInt(log.Fd(), unix.F_SETPIPE_SZ, 4096)
		r.Must(err)
		cmd := exec.Command(rig.Binary(), "run", "--config", d.File)
		cmd.Stderr = log
		d.Process, err = router.Command(cmd)
		r.Must(err)
		d.Await()

		// A line for each, of 130 bytes or more, is more than the pipe and the log's queue hold.
		r.Must(x.Send(x.Reports(mld.ToExclude, series(0, 9_000, func(i int) netip.Addr { return peer.Nth(rig.Group, 0x1000+i) })...)...))
		d.AwaitCounter("log_lines_lost", 1)
		tune(r, src, dst, rig.Group, 6000).expectWhole()
		d.Stop()
	})
}

func TestATakenMetricsPortKeepsNoRouterDown(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		const endpoint = "[::1]:9761"
		src, router, dst := oneRouter(r)
		var squatter net.Listener
		r.Must(router.Do(func() (err error) { squatter, err = net.Listen("tcp", endpoint); return err }))
		d := r.Start(router, "[metrics]\nlisten = \""+endpoint+"\"\n").Await()
		tune(r, src, dst, ssm, 6000).expectWhole()
		r.Eventually("a line about it", func() bool { return strings.Contains(d.Output(), "metrics.listen is in use") })

		r.Must(squatter.Close())
		connect := func() bool {
			return router.Do(func() error {
				idle, err := net.Dial("tcp", endpoint)
				if err == nil {
					t.Cleanup(func() { idle.Close() })
					_, _ = io.WriteString(idle, "GET /")
				}
				return err
			}) == nil
		}
		for range 300 {
			r.Eventually("a connection", connect)
		}
		if body := get(r, router, "http://"+endpoint+"/healthz"); body != "ok\n" {
			t.Errorf("/healthz says %q", body)
		}
	})
}

// x registers with r, the RP.
func TestRegistersThatWaitedAreNotReplayed(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		_, router, dst := oneRouter(r)
		x := attach(r, router, "x")
		host := speakOn(r, dst.To(router))
		r.Must(r.Route(), router.AddRoute(farAway, x.Port))
		d := r.Start(router, rig.RPRole).Await()
		greet(d, x)
		r.Must(host.Send(host.Reports(mld.ToExclude, rig.Group)...))
		d.AwaitTree(rig.Any, rig.Group)
		flow := mroute.Flow{Source: netip.MustParseAddr("2001:db8:8000::9"), Group: rig.Group}
		register := func(i int) []byte { return x.Register(rig.RP, peer.Data(flow, uint64(i))) }

		const waiting = 200
		r.Must(d.Signal(syscall.SIGSTOP))
		r.Eventually("the daemon stops", func() bool { return isStopped(d.Pid()) })
		r.Must(x.Send(series(0, waiting, register)...))
		time.Sleep(1100 * time.Millisecond) // the age is what is tested
		r.Must(d.Signal(syscall.SIGCONT))
		d.AwaitCounter("socket_registers_expired", waiting)
		if relayed := d.Counter("data_relayed"); relayed != 0 {
			t.Errorf("%d were forwarded", relayed)
		}
		r.Eventually("a fresh Register is forwarded", func() bool {
			r.Must(x.Send(register(waiting)))
			return d.Counter("data_relayed") > 0
		})
	})
}

// isStopped reports whether all threads of a process are.
func isStopped(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid))
	return !slices.ContainsFunc(threads, func(path string) bool {
		stat, _ := os.ReadFile(path)
		return !strings.Contains(string(stat), ") T ")
	})
}
