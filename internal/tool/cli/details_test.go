package cli

import (
	"net/netip"
	"strings"
	"testing"

	"pimd/internal/api"
)

func TestRPFSaysWhenTheConfigOverridesTheRoute(t *testing.T) {
	const overridden = "eth1, by external_sources or mld_proxy\n"
	for name, c := range map[string]struct {
		hops []api.NextHop
		want string
	}{
		"no route":            {nil, overridden},
		"a route elsewhere":   {[]api.NextHop{{Interface: "eth0"}}, overridden},
		"one of its own hops": {[]api.NextHop{{Interface: "eth0"}, {Interface: "eth1"}}, " eth1\nneighbor"},
	} {
		var out strings.Builder
		err := RPF(Output{Writer: &out}, api.RPF{Address: netip.MustParseAddr("2001:db8::1"), NextHops: c.hops, Incoming: "eth1", Direct: true})
		if err != nil || !strings.Contains(out.String(), c.want) {
			t.Errorf("%s: got %v and\n%swant %q in it", name, err, &out, c.want)
		}
	}
}
