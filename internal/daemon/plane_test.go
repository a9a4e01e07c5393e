package daemon

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
)

func TestChoosePlane(t *testing.T) {
	for _, c := range []struct {
		asked     config.Dataplane
		links     int
		available error
		want      config.Dataplane
		reason    string
	}{
		{config.Auto, 31, nil, config.IP6MR, "fit"},
		{config.Auto, 32, nil, config.BPF, "32 interfaces"},
		{config.Auto, 1, errors.ErrUnsupported, config.BPF, "CONFIG_IPV6_MROUTE"},
		{config.BPF, 1, nil, config.BPF, "config"},
		{config.IP6MR, 32, errors.ErrUnsupported, config.IP6MR, "config"},
	} {
		cfg := config.Default()
		cfg.Dataplane, cfg.Interfaces = c.asked, []config.Interface{config.DefaultInterface("[el]*")}
		links := []mroute.Link{{Name: "lo", Loopback: true, Up: true}, {Name: "unnamed", Up: true, Index: 70_001}}
		for i := range c.links {
			name, index := fmt.Sprint("eth", i), mroute.IfIndex(2+i)
			links = append(links, mroute.Link{Name: name, Up: true, Index: index}, mroute.Link{Name: name + "-down", Index: 70_000},
				mroute.Link{Name: name + "-port", Up: true, Index: 100 + index, Master: index}, mroute.Link{Name: name + "-vrrp", Up: true, Index: 200 + index, Parent: index})
		}
		if got, reason := choosePlane(cfg, links, c.available); got != c.want || !strings.Contains(reason, c.reason) {
			t.Errorf("%+v: %s, as %s", c, got, reason)
		}
	}
}

func TestChoresComeSeveralTimesInALapse(t *testing.T) {
	for lapse, want := range map[time.Duration]time.Duration{time.Second: 250 * time.Millisecond, time.Hour: time.Second} {
		if got := housekeepingInterval(&config.Config{Restart: config.Restart{Lapse: lapse}}); got != want {
			t.Errorf("with a lapse of %v, every %v", lapse, got)
		}
	}
}

func TestAutoHeedsIndexesAndStrictFirewall(t *testing.T) {
	cfg := config.Default()
	cfg.Interfaces = []config.Interface{config.DefaultInterface("eth*")}
	for index, want := range map[mroute.IfIndex]config.Dataplane{65_535: config.IP6MR, 65_536: config.BPF} {
		links := []mroute.Link{{Name: "eth0", Up: true, Index: index}}
		cfg.StrictFirewall = false
		if got, reason := choosePlane(cfg, links, nil); got != want {
			t.Errorf("for the index %d: %s, as %s", index, got, reason)
		}
		cfg.StrictFirewall = true
		if got, reason := choosePlane(cfg, links, nil); got != config.IP6MR {
			t.Errorf("strict, for the index %d: %s, as %s", index, got, reason)
		}
	}
}
