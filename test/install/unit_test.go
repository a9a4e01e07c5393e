package install

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

// unit is an installed service.
type unit struct {
	machine
	name  string
	since time.Time // older lines in the journal are of other tests
}

// confine gives a unit its one drop-in: the namespace of a node.
func (m machine) confine(name string, node *lab.Node) unit {
	m.Helper()
	namespace, folder := "/run/netns/"+name, "/run/systemd/system/"+name+".service.d"
	m.write(namespace, "")
	labtest.Must(m, node.Do(func() error { return syscall.Mount("/proc/thread-self/ns/net", namespace, "", syscall.MS_BIND, "") }))
	m.write(folder+"/namespace.conf", "[Service]\nNetworkNamespacePath="+namespace+"\n")
	m.run("systemctl", "daemon-reload")
	m.Cleanup(func() {
		// Either fails if the unit is gone.
		_, _ = try("systemctl", "stop", name)
		_, _ = try("systemctl", "reset-failed", name)
		labtest.Must(m, os.RemoveAll(folder), syscall.Unmount(namespace, syscall.MNT_DETACH))
	})
	return unit{m, name, time.Now()}
}

func (u unit) systemctl(verb string) {
	u.Helper()
	u.run("systemctl", verb, u.name)
}

func (u unit) property(name string) string {
	u.Helper()
	return u.run("systemctl", "show", "--value", "--property", name, u.name)
}

func (u unit) expect(property, want string) {
	u.Helper()
	if got := u.property(property); got != want {
		u.Errorf("%s has %s=%s, want %s", u.name, property, got, want)
	}
}

func (u unit) await(property, want string) {
	u.Helper()
	labtest.Eventually(u, u.name+" has "+property+"="+want, func() bool { return u.property(property) == want })
}

// pid is zero while there is no main process.
func (u unit) pid() int {
	u.Helper()
	pid, err := strconv.Atoi(u.property("MainPID"))
	labtest.Must(u, err)
	return pid
}

// signal returns the process that it went to.
func (u unit) signal(sig syscall.Signal) int {
	u.Helper()
	pid := u.pid()
	if pid == 0 {
		u.Fatalf("%s does not run", u.name)
	}
	labtest.Must(u, syscall.Kill(pid, sig))
	return pid
}

func (u unit) awaitSuccessor(old int) {
	u.Helper()
	labtest.Eventually(u, u.name+" has a new process", func() bool { pid := u.pid(); return pid != 0 && pid != old })
	u.await("SubState", "running")
}

func (u unit) awaitJournal(text string) {
	u.Helper()
	labtest.Eventually(u, "the journal of "+u.name+" has "+text, func() bool {
		return strings.Contains(u.run("journalctl", "--unit", u.name, "--since", "@"+strconv.FormatInt(u.since.Unix(), 10)), text)
	})
}

// expectSandbox demands a user other than root, just these capabilities, and an exposure of 3.0 at most.
func (u unit) expectSandbox(capabilities ...int) {
	u.Helper()
	var want uint64
	for _, c := range capabilities {
		want |= 1 << c
	}
	status := map[string]string{}
	for line := range strings.Lines(u.read("/proc/" + strconv.Itoa(u.pid()) + "/status")) {
		if fields := strings.Fields(line); len(fields) > 1 {
			status[fields[0]] = fields[1]
		}
	}
	if got, _ := strconv.ParseUint(status["CapPrm:"], 16, 64); got != want || status["Uid:"] == "0" {
		u.Errorf("%s runs as user %s with the capabilities %#x; want no root, and %#x", u.name, status["Uid:"], got, want)
	}
	report := u.run("systemd-analyze", "security", "--threshold=30", u.name)
	u.Log(report[strings.LastIndex(report, "\n")+1:])
}
