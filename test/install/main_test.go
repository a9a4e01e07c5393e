// Package install tests the packages under a real systemd. They change the
// whole machine, so they run only in the guest: make test-guest.
package install

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pimd/test/labtest"
	"pimd/test/rig"
)

// What ./prepare puts into PIMD_PACKAGES.
const (
	oldDeb    = "pimd-ipv6_1.0.0_*.deb"
	newDeb    = "pimd-ipv6_1.0.1_*.deb"
	sixpedDeb = "sixped_1.0.0_*.deb"
	debianDeb = "pimd_*.deb"
)

const bootedVariable = "PIMD_TEST_BOOTED"

func inGuest() bool { return os.Getenv("PIMD_TEST_GUEST") == "1" }

func TestMain(m *testing.M) {
	switch {
	case !inGuest():
		m.Run()
	case os.Getenv(bootedVariable) == "":
		err := syscall.Exec("./boot", append([]string{"./boot"}, os.Args...), append(os.Environ(), bootedVariable+"=1"))
		fmt.Fprintln(os.Stderr, "starting systemd:", err)
		os.Exit(1)
	default:
		os.Exit(rig.Main(m))
	}
}

// machine is the guest, with no package installed at the start or the end of a test.
type machine struct {
	*testing.T
	// database is dpkg's. The host's would take minutes to read, and has triggers.
	database string
}

func newMachine(t *testing.T) machine {
	t.Helper()
	if !inGuest() {
		t.Skip("installs packages and starts systemd, so it needs the guest: make test-guest")
	}
	m := machine{t, t.TempDir()}
	// dpkg would remove the link /lib with the last package that has such a folder.
	m.write(m.database+"/status", "Package: base\nStatus: install ok installed\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n")
	m.write(m.database+"/info/base.list", "/lib\n")
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := try("journalctl", "--no-hostname", "--output=short-monotonic", "--lines=150", "-t", "systemd", "-t", "pimd", "-t", "sixped")
			t.Log(journal)
		}
		m.mustDpkg("--purge", "pimd-ipv6", "sixped", "pimd")
		m.run("systemctl", "reset-failed")
	})
	return m
}

// in returns the same machine for a subtest.
func (m machine) in(t *testing.T) machine { return machine{t, m.database} }

// try runs a command outside the checkout.
func try(program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = "/"
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", cmd, err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func (m machine) run(program string, args ...string) string {
	m.Helper()
	out, err := try(program, args...)
	labtest.Must(m, err)
	return out
}

// refuses demands that a command fails, and says why.
func (m machine) refuses(why, program string, args ...string) {
	m.Helper()
	if out, err := try(program, args...); err == nil || !strings.Contains(out, why) {
		m.Errorf("%s %v: got %q, %v; want a failure with %q", program, args, out, err, why)
	}
}

func (m machine) dpkgArgs(args ...string) []string {
	return append([]string{"--admindir", m.database, "--force-depends"}, args...)
}

func (m machine) mustDpkg(args ...string) string {
	m.Helper()
	return m.run("dpkg", m.dpkgArgs(args...)...)
}

func (m machine) deb(glob string) string {
	m.Helper()
	found, _ := filepath.Glob(filepath.Join(os.Getenv("PIMD_PACKAGES"), glob))
	if len(found) != 1 {
		m.Fatalf("PIMD_PACKAGES has %d of %s; test/install/prepare fills it", len(found), glob)
	}
	return found[0]
}

func (m machine) install(glob string) string {
	m.Helper()
	return m.mustDpkg("--install", m.deb(glob))
}

func (m machine) read(path string) string {
	m.Helper()
	text, err := os.ReadFile(path)
	labtest.Must(m, err)
	return string(text)
}

func (m machine) write(path, text string) {
	m.Helper()
	labtest.Must(m, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644))
}
