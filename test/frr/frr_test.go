package frr

import (
	"bufio"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pimd/test/labtest"
)

func TestDaemonReadsItsConfigAndTakesCommands(t *testing.T) {
	router := Start(t, labtest.New(t).Router("r"), "router bgp 65000\n bgp router-id 198.51.100.1", "bgpd")
	config, err := router.Vtysh("bgpd", "configure terminal", "router bgp 65000", "timers bgp 7 21", "end", "show running-config")
	labtest.Must(t, err)
	for _, want := range []string{"bgp router-id 198.51.100.1", "timers bgp 7 21"} {
		if !strings.Contains(config, want) {
			t.Errorf("no %q in:\n%s", want, config)
		}
	}
	if _, err := router.Vtysh("zebra", "show nonsense"); err == nil {
		t.Error("an unknown command is no error")
	}
	before := router.Process("bgpd").Pid()
	if labtest.Must(t, router.Restart("bgpd")); router.Process("bgpd").Pid() == before {
		t.Error("Restart kept the process")
	}
}

func TestStaticRouteReachesTheKernelOnceTheConfigIsUnlocked(t *testing.T) {
	node := labtest.New(t).Router("r")
	router := Start(t, node, "", "staticd")
	holder, err := router.dial("mgmtd")
	labtest.Must(t, err)
	defer holder.Close()
	replies := bufio.NewReader(holder)
	says := func(command string) bool { _, err := exchange(holder, replies, command); return err == nil }
	labtest.Eventually(t, "the lock", func() bool { return says("enable") && says("configure terminal file-lock") })
	time.AfterFunc(time.Second, func() { says("end") })

	_, err = router.Vtysh("mgmtd", "configure terminal", "ip route 198.51.100.0/24 blackhole", "end")
	labtest.Must(t, err)
	labtest.Eventually(t, "the route", func() bool {
		routes, err := node.Netlink.RouteList(nil, unix.AF_INET)
		return err == nil && len(routes) == 1
	})
}
