// Package frr runs FRR's daemons in a lab node, as peers for tests and benchmarks.
//
//	router := frr.Start(t, node, "interface to-r1\n ipv6 pim\n", "pim6d")
//	neighbors, err := router.Vtysh("pim6d", "show ipv6 pim neighbor json")
//
// FRR_BIN names the folder that test/lab/get-frr prints. Each daemon has a mount
// namespace with the users and folders that FRR wants, so the machine needs none.
package frr

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

// ErrMissing means that FRR_BIN does not lead to FRR.
var ErrMissing = errors.New("set FRR_BIN to the folder that test/lab/get-frr prints")

// Router is mgmtd, zebra and some other daemons in one node.
type Router struct {
	node      *lab.Node
	bin, dir  string
	processes map[string]*lab.Process
}

// Start is Launch for a test, with which the router ends. Without FRR the test is
// unable to run. If it fails, the daemons' logs are shown.
func Start(t testing.TB, node *lab.Node, config string, daemons ...string) *Router {
	t.Helper()
	r, err := Launch(node, config, daemons...)
	if errors.Is(err, ErrMissing) {
		labtest.Unable(t, "FRR", err)
	}
	labtest.Must(t, err)
	t.Cleanup(func() {
		r.Close()
		for name, p := range r.processes {
			if t.Failed() {
				t.Logf("%s on %s:\n%s", name, node.Name, p.Output())
			}
		}
	})
	return r
}

// Launch starts mgmtd, zebra and then the daemons, and waits until they answer. Each of
// those reads config, and passes over the lines that are for another. The exceptions
// are zebra and staticd: configure them with Vtysh commands to mgmtd.
func Launch(node *lab.Node, config string, daemons ...string) (*Router, error) {
	for _, port := range node.Ports {
		if err := labtest.MakeRouterPort(port); err != nil {
			return nil, err
		}
	}
	bin := os.Getenv("FRR_BIN")
	if _, err := os.Stat(filepath.Join(bin, "zebra")); bin == "" || err != nil {
		return nil, ErrMissing
	}
	dir, err := os.MkdirTemp("", "frr") // short, for the sockets' sake
	if err != nil {
		return nil, err
	}
	r := &Router{node: node, bin: bin, dir: dir, processes: map[string]*lab.Process{}}
	err = r.prepare(config)
	// Without mgmtd, zebra spins on sending it news of the interfaces.
	for _, name := range append([]string{"mgmtd", "zebra"}, daemons...) {
		if err == nil && r.processes[name] == nil {
			err = r.Restart(name)
		}
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Router) prepare(config string) error {
	var fstab strings.Builder
	for name, target := range map[string]string{"passwd": "/etc/passwd", "group": "/etc/group", "run": "/run", "lib": "/var/lib"} {
		fmt.Fprintf(&fstab, "%s %s none bind\n", r.path(name), target)
	}
	write := func(name, text string) error { return os.WriteFile(r.path(name), []byte(text), 0o644) }
	return errors.Join(
		os.MkdirAll(r.path("run/frr"), 0o755),
		os.MkdirAll(r.path("lib/frr"), 0o755),
		write("passwd", "root:x:0:0::/:\nfrr:x:0:0::/:\n"),
		write("group", "root:x:0:\nfrr:x:0:root\nfrrvty:x:0:root\n"),
		write("fstab", fstab.String()),
		write("frr.conf", config+"\n"),
	)
}

// Restart kills a daemon if it runs, starts it, and waits until it answers.
func (r *Router) Restart(daemon string) error {
	if p := r.processes[daemon]; p != nil {
		p.Kill()
	}
	cmd := exec.Command("sh", "-c", `mount --no-mtab --all --fstab "$0" && exec "$@"`, r.path("fstab"),
		filepath.Join(r.bin, daemon), "-u", "root", "-g", "root", "-P", "0", "--log", "stdout", "--log-level", "warnings")
	if !slices.Contains([]string{"zebra", "mgmtd", "staticd"}, daemon) {
		cmd.Args = append(cmd.Args, "-f", r.path("frr.conf"))
	}
	cmd.Env = append(os.Environ(), "PATH="+r.bin+":"+os.Getenv("PATH")) // ldpd starts its parts by name
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	p, err := r.node.Command(cmd)
	if err != nil {
		return err
	}
	r.processes[daemon] = p
	for deadline := time.Now().Add(labtest.Patience); time.Now().Before(deadline); {
		if _, err = r.Vtysh(daemon); err == nil {
			return nil
		}
		select {
		case <-p.Done():
			return fmt.Errorf("%s on %s ended: %w\n%s", daemon, r.node.Name, p.Wait(), p.Output())
		case <-time.After(50 * time.Millisecond):
		}
	}
	return fmt.Errorf("%s on %s does not answer: %w\n%s", daemon, r.node.Name, err, p.Output())
}

// Process returns a daemon's process, for its ID, its log and signals.
func (r *Router) Process(daemon string) *lab.Process { return r.processes[daemon] }

// Close kills the daemons and removes their files.
func (r *Router) Close() {
	for _, p := range r.processes {
		p.Kill()
	}
	os.RemoveAll(r.dir)
}

func (r *Router) path(name string) string { return filepath.Join(r.dir, name) }
