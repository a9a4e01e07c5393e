package install

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/test/labtest"
)

const wants = "/etc/systemd/system/multi-user.target.wants"

func (m machine) expectNoneEnabled() {
	m.Helper()
	if enabled, _ := filepath.Glob("/etc/systemd/system/*.wants/*"); len(enabled) > 0 {
		m.Errorf("enabled: %v", enabled)
	}
}

func TestFreshInstall(t *testing.T) {
	m := newMachine(t)
	m.install(oldDeb)
	m.expectNoneEnabled()
	unit{machine: m, name: "pimd"}.expect("ExecMainStartTimestampMonotonic", "0")

	if out := m.run("/usr/bin/pimd", "demo"); !strings.Contains(out, "lost 0, duplicates 0") {
		t.Errorf("the demo says:\n%s", out)
	}

	// The shipped config names no interface, which no retry would change.
	l := labtest.New(t)
	u := m.confine("pimd", l.Router("r"))
	m.refuses("failed", "systemctl", "start", "pimd")
	u.expect("ActiveState", "failed")
	u.awaitJournal("names no interface")

	m.mustDpkg("--remove", "pimd-ipv6")
	if _, err := os.Stat(config.DefaultFile); err != nil {
		t.Errorf("removal took the config: %v", err)
	}
}

func TestDebiansPimdIsNotOverwritten(t *testing.T) {
	m := newMachine(t)
	// Unpacked and enabled by hand, since configuring it would start it.
	m.mustDpkg("--unpack", m.deb(debianDeb))
	const theirs = "/lib/systemd/system/pimd.service"
	labtest.Must(t, os.MkdirAll(wants, 0o755), os.Symlink(theirs, wants+"/pimd.service"))
	before := m.read(theirs) + m.read("/usr/share/man/man8/pimd.8.gz")

	m.refuses("conflicts with pimd", "dpkg", m.dpkgArgs("--install", m.deb(oldDeb))...)
	if m.read(theirs)+m.read("/usr/share/man/man8/pimd.8.gz") != before {
		t.Error("its files have changed")
	}

	// Removal without a purge leaves its conffiles, and its unit enabled.
	m.mustDpkg("--remove", "pimd")
	m.write("/etc/init.d/pimd", "")
	defer os.Remove("/etc/init.d/pimd")
	m.install(oldDeb)
	m.expectNoneEnabled()
	m.refuses("conflicts with pimd", "dpkg", m.dpkgArgs("--unpack", m.deb(debianDeb))...)
}

func TestSixped(t *testing.T) {
	m := newMachine(t)
	m.install(sixpedDeb)
	m.expectNoneEnabled()
	m.run("modprobe", "-a", "mpls_router", "mpls_iptunnel")
	l := labtest.New(t)
	pe := l.Router("pe")
	labtest.Must(t, l.Err())
	labtest.Must(t, pe.Sysctl("net/mpls/platform_labels", "1024"))
	u := m.confine("sixped", pe)
	u.expect("ActiveState", "inactive")

	u.systemctl("start")
	u.expectSandbox(unix.CAP_NET_ADMIN, unix.CAP_NET_BIND_SERVICE)
	if peers := m.run("/usr/bin/sixped", "show", "peers", "--json"); peers != "[]" {
		t.Errorf("the peers are %s", peers)
	}
	u.systemctl("reload")
	m.mustDpkg("--remove", "sixped")
	u.expect("ActiveState", "inactive")
}
