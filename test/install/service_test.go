package install

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/test/rig"
)

const typo = "dr_priorty = 7\n"

func TestService(t *testing.T) {
	m := newMachine(t)
	m.install(oldDeb)
	for plane := range strings.SplitSeq(cmp.Or(os.Getenv("PIMD_TEST_PLANES"), "bpf,ip6mr"), ",") {
		t.Run(plane, func(t *testing.T) {
			r := m.in(t).startRouter("", config.Dataplane(plane))
			r.establish()
			if got := r.status().Dataplane; got != plane || r.inKernel() == "" {
				t.Fatalf("the plane is %s, and the kernel has %q", got, r.inKernel())
			}
			r.expectSandbox(unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_BPF)
			r.refuses("permission denied", "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "/usr/bin/pimd", "show", "status")

			losesNothing("a reload", r.reloads, r)
			losesNothing("a restart", func() {
				old := r.pid()
				r.systemctl("restart")
				r.awaitSuccessor(old)
			}, r)
			losesNothing("a kill", func() { r.awaitSuccessor(r.signal(syscall.SIGKILL)) }, r)

			r.systemctl("stop")
			r.expect("Result", "success")
			r.expectClean()
			r.awaitSilence()
		})
	}
}

// reloads applies a good file, and then two that must be refused.
func (r *router) reloads() {
	const good = "[[interface]]\nname = \"to-near-src\"\nmld = false\n"
	pid := r.pid()
	r.configure(good)
	r.systemctl("reload")
	for more, complaint := range map[string]string{typo: "dr_priorty", "[log]\nformat = \"json\"\n": "needs a restart"} {
		r.configure(more)
		r.refuses("failed", "systemctl", "reload", r.name)
		r.awaitJournal(complaint)
	}
	r.configure(good)
	interfaces, err := client.Collect(r.client.Interfaces(r.Context(), api.Filter{}))
	r.rig.Must(err)
	if !slices.ContainsFunc(interfaces, func(i api.Interface) bool { return i.Name == "to-near-src" && !i.MLD }) {
		r.Errorf("the good file does not apply: %+v", interfaces)
	}
	if r.pid() != pid {
		r.Error("a reload ended the process")
	}
}

// The slow events happen to both planes at once, one under pimd.service and one under pimd@.service.
func TestTwoDaemons(t *testing.T) {
	m := newMachine(t)
	m.install(oldDeb)
	both := []*router{m.startRouter("", config.IP6MR), m.startRouter("blue", config.BPF)}
	each := func(f func(*router)) {
		for _, r := range both {
			f(r)
		}
	}
	each((*router).establish)
	both[1].expectSandbox(unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_BPF)

	losesNothing("an upgrade", func() {
		m.install(newDeb)
		each(func(r *router) { r.expectVersion("1.0.1") })
	}, both...)

	losesNothing("a hang", func() {
		hung := map[*router]int{}
		each(func(r *router) { hung[r] = r.signal(syscall.SIGSTOP) })
		each(func(r *router) {
			r.awaitSuccessor(hung[r])
			r.awaitJournal("Watchdog timeout")
		})
	}, both...)

	// With a bad file, no new process could take over.
	each(func(r *router) { r.configure(typo) })
	losesNothing("an upgrade with a bad file", func() {
		out := m.install(oldDeb)
		each(func(r *router) {
			r.expectVersion("1.0.1")
			if !strings.Contains(out, r.name+".service still runs the old version") {
				t.Errorf("dpkg does not warn of %s: %s", r.name, out)
			}
		})
	}, both...)

	each(func(r *router) {
		r.configure("[restart]\nlapse = \"2s\"\n")
		r.systemctl("reload")
		r.configure(typo)
		r.signal(syscall.SIGKILL)
	})
	each(func(r *router) {
		r.await("ActiveState", "failed")
		r.awaitSilence()
		r.configure("")
		r.systemctl("start")
	})
	each(func(r *router) {
		r.rig.Eventually(r.name+" forwards again", func() bool { return r.status().Entries > 0 })
	})

	m.run("systemctl", "enable", "--no-reload", both[0].name, both[1].name)
	m.mustDpkg("--remove", "pimd-ipv6")
	each(func(r *router) {
		r.expect("ActiveState", "inactive")
		r.expectClean()
	})
	m.expectNoneEnabled()
}

func (r *router) expectVersion(want string) {
	r.Helper()
	if got := r.status().Version; got != want {
		r.Errorf("%s runs version %s, want %s", r.name, got, want)
	}
}

// Only ip6mr depends on systemd to end its forwarding.
func TestCrashLoopReleasesTheKernel(t *testing.T) {
	m := newMachine(t)
	m.install(oldDeb)
	g := rig.New(t, config.IP6MR)
	node := g.Router("r")
	g.Link(node, g.Node("host"))
	g.Must(g.Err())
	u := m.confine("pimd", node)
	m.write(config.DefaultFile, "dataplane = \"ip6mr\"\n[[interface]]\nname = \"to-*\"\n")
	forwards := func() bool {
		out, err := node.Run("cat", "/proc/sys/net/ipv6/conf/all/mc_forwarding")
		g.Must(err)
		return out != "0\n"
	}
	u.systemctl("start")
	if !forwards() {
		t.Fatal("the kernel does not forward")
	}
	const allowed = 15
	for starts := 1; ; starts++ {
		old := u.signal(syscall.SIGKILL)
		if starts == allowed {
			break
		}
		g.Eventually("another start", func() bool { pid := u.pid(); return pid != 0 && pid != old })
	}
	u.await("ActiveState", "failed")
	g.Eventually("the routing socket is closed", func() bool { return !forwards() })
}
