package pim

import (
	"net/netip"
	"testing"

	"pimd/config"
	"pimd/mroute"
)

func TestExternalSources(t *testing.T) {
	border := mroute.NextHop{IfIndex: hosts, Gateway: addr("fe80::99")}
	for name, c := range map[string]struct {
		listed, routed int // prefix lengths
		hops           []mroute.NextHop
		direct         bool
	}{
		"through the border":           {64, 64, []mroute.NextHop{border}, true},
		"a host route through it":      {64, 128, []mroute.NextHop{border}, true},
		"no route":                     {64, 0, nil, true},
		"a default route elsewhere":    {64, 0, []mroute.NextHop{via("u1")}, true},
		"as long a route elsewhere":    {64, 64, []mroute.NextHop{via("u1")}, true},
		"a longer route elsewhere":     {64, 128, []mroute.NextHop{via("u1")}, false},
		"all, through the border":      {0, 64, []mroute.NextHop{border}, true},
		"all, and no route":            {0, 0, nil, true},
		"all, and a default elsewhere": {0, 0, []mroute.NextHop{via("u1")}, false},
		"all, through a PIM router":    {0, 64, []mroute.NextHop{via("hLow")}, false},
	} {
		t.Run(name, func(t *testing.T) {
			listed, _ := addr("S").Prefix(c.listed)
			routed, _ := addr("S").Prefix(c.routed)
			w := newWorld(t, on(hosts, func(i *config.Interface) { i.ExternalSources = []netip.Prefix{listed} }))
			w.hello("hLow")
			w.r.lookUpRPF = func(usual func(netip.Addr) (mroute.RPF, error)) func(netip.Addr) (mroute.RPF, error) {
				return func(a netip.Addr) (mroute.RPF, error) {
					if a == addr("S") {
						return mroute.RPF{Prefix: routed, NextHops: c.hops}, nil
					}
					return usual(a)
				}
			}(w.r.lookUpRPF)
			w.data(hosts, 1)
			equal(t, "registering", w.r.Flow(flowOf("S", "G")).Registering > 0, c.direct)
			if c.direct {
				w.step(func() { w.r.RemoveLink(hosts) })
				equal(t, "directly connected without the link", w.r.Flow(flowOf("S", "G")).ToSource.Direct, false)
			}
		})
	}
}
