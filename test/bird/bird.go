// Package bird runs BIRD in a lab node, as a BFD peer for tests.
package bird

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

// Daemon is a running BIRD.
type Daemon struct {
	*lab.Process
	node   *lab.Node
	socket string
}

// Start runs BIRD with a config, and waits until it answers. Without BIRD the test is unable to run.
func Start(t testing.TB, node *lab.Node, config string) *Daemon {
	t.Helper()
	program, err := exec.LookPath("/usr/sbin/bird")
	if err != nil {
		labtest.Unable(t, "bird2", err)
	}
	dir := labtest.ShortDir(t)
	file, d := filepath.Join(dir, "bird.conf"), &Daemon{node: node, socket: filepath.Join(dir, "bird.ctl")}
	labtest.Must(t, os.WriteFile(file, []byte("router id 192.0.2.1;\nlog stderr all;\ndebug protocols { events };\nprotocol device {}\n"+config), 0o600))
	d.Process, err = node.Start(program, "-f", "-c", file, "-s", d.socket)
	labtest.Must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("BIRD on %s:\n%s", node.Name, d.Output())
		}
	})
	labtest.Eventually(t, "BIRD answers", func() bool { _, err := d.ask("show status"); return err == nil })
	return d
}

func (d *Daemon) ask(command string) (string, error) {
	return d.node.Run("/usr/sbin/birdc", "-s", d.socket, command)
}

// Up reports whether the BFD session with a peer is Up.
func (d *Daemon) Up(peer netip.Addr) bool {
	table, _ := d.ask("show bfd sessions")
	for line := range strings.Lines(table) {
		if cells := strings.Fields(line); len(cells) > 2 && cells[0] == peer.String() {
			return cells[2] == "Up"
		}
	}
	return false
}

// Falls counts the times that a BFD session has left Up.
func (d *Daemon) Falls() int { return strings.Count(d.Output(), "changed state from Up") }
