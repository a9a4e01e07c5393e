package labtest

import (
	"os/exec"
	"strings"
	"testing"
)

func TestLANSnoopsAndTakesARouterPort(t *testing.T) {
	l := New(t)
	if _, err := exec.LookPath("ip"); err != nil {
		Unable(t, "iproute2", err)
	}
	port := LAN(t, l, "lan", l.Node("a")).Ports[0]
	Must(t, MakeRouterPort(port))
	for device, want := range map[string]string{"bridge": "mcast_snooping 1", port.Peer.Name: "mcast_router 2"} {
		if out, err := port.Peer.Node.Run("ip", "-d", "link", "show", device); err != nil || !strings.Contains(out, want) {
			t.Errorf("want %q: %v\n%s", want, err, out)
		}
	}
}
