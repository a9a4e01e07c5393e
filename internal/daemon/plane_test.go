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
		links := []mroute.Link{{Name: "lo", Loopback: true}, {Name: "unnamed"}}
		for i := range c.links {
			links = append(links, mroute.Link{Name: fmt.Sprint("eth", i)})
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
