package install

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"pimd/test/labtest"
)

func TestSixpedKeepsItsRoutesOverUpgrades(t *testing.T) {
	m := newMachine(t)
	m.install(sixpedDeb)
	m.run("modprobe", "-a", "mpls_router", "mpls_iptunnel")
	l := labtest.New(t)
	pe := l.Router("pe")
	labtest.Must(t, l.Err())
	labtest.Must(t, pe.Sysctl("net/mpls/platform_labels", "1024"))
	u := m.confine("sixped", pe)
	const config = "/etc/sixped/sixped.toml"
	m.write(config, "as = 65000\nrouter_id = '198.51.100.1'\nrestart_time = '1h'\n[[peer]]\naddress = '198.51.100.2'\nas = 65000\n")

	// A stand-in for the first release, which sets no status and ignores SIGUSR2, and a route of its.
	const standIn = "/run/systemd/system/sixped.service.d/first.conf"
	m.write(standIn, "[Service]\nType=exec\nWatchdogSec=0\nExecStart=\nExecStart=/usr/bin/env --ignore-signal=USR2 sleep 1h\n")
	m.run("systemctl", "daemon-reload")
	u.systemctl("start")
	_, err := pe.Run("ip", strings.Fields("-6 route add 2001:db8:2::/64 dev lo proto 66 metric 2048")...)
	labtest.Must(t, err, os.Remove(standIn))
	routes := func() string {
		out, err := pe.Run("ip", strings.Fields("-6 route show proto 66")...)
		labtest.Must(t, err)
		return out
	}

	for _, restart := range []func(){
		func() { m.install(sixpedDeb) },
		func() { m.install(sixpedDeb) },
		func() { u.signal(syscall.SIGKILL) },
	} {
		old := u.pid()
		restart()
		if u.awaitSuccessor(old); routes() == "" {
			t.Fatal("the route is gone")
		}
	}
	u.awaitJournal("leaving the kernel forwarding")
	if journal := m.run("journalctl", "--unit", "sixped"); strings.Contains(journal, "timed out") {
		t.Errorf("systemd had to wait:\n%s", journal)
	}

	m.write(config, "as = 'many'\n")
	m.refuses("failed", "systemctl", "reload", "sixped")
	labtest.Eventually(t, "an error in the journal", func() bool {
		return strings.Contains(m.run("journalctl", "--priority", "err", "--identifier", "sixped"), "sixped.toml:1")
	})
	if u.systemctl("stop"); routes() != "" {
		t.Errorf("a stop leaves %s", routes())
	}
}
