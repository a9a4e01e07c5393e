package sixpe_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pimd/internal/tool/lab"
	"pimd/test/frr"
)

// startLDP runs ldpd. Static routes stand in for an IGP; FRR labels only routes of its own.
func startLDP(t *testing.T, node *lab.Node, id string, routes ...string) *frr.Router {
	config := fmt.Sprintf(`mpls ldp
 router-id %[1]s
 address-family ipv4
  discovery hello interval 1
  discovery hello holdtime 120
  discovery transport-address %[1]s`, id)
	for _, port := range node.Ports {
		if !strings.HasPrefix(port.Name, "to-h-") {
			config += "\n  interface " + port.Name
		}
	}
	router := frr.Start(t, node, config, "staticd", "ldpd")
	_, err := router.Vtysh("mgmtd", slices.Concat([]string{"configure terminal"}, routes, []string{"end"})...)
	must(t, err)
	return router
}

func TestLSPsFromLDP(t *testing.T) {
	s := newNetwork(t).star()
	core := startLDP(t, s.core, "198.51.100.9",
		"ip route 198.51.100.1/32 10.0.1.1", "ip route 198.51.100.2/32 10.0.2.1", "ip route 198.51.100.3/32 10.0.3.1")
	for i, p := range s.pes {
		routes := []string{fmt.Sprintf("ip route 198.51.100.9/32 10.0.%d.2", i+1)}
		for _, other := range s.pes {
			if other != p {
				routes = append(routes, fmt.Sprintf("ip route %s/32 10.0.%d.2", other.id, i+1))
			}
		}
		startLDP(t, p.Node, p.id, routes...)
	}
	for _, p := range s.pes {
		p.start(t, p.config(s.mesh(p)))
	}
	s.awaitMesh(t)
	eventually(t, "the core to pop three labels", func() bool { return strings.Count(mpls(t, s.core, "route show"), "via") == 3 })
	deliverAmong(t, s.pes...)

	var bindings struct {
		Bindings []struct{ Prefix, LocalLabel string }
	}
	out, err := core.Vtysh("ldpd", "show mpls ldp binding 198.51.100.2/32 json")
	must(t, err, json.Unmarshal([]byte(out), &bindings))
	var label uint32
	for _, binding := range bindings.Bindings {
		_, err = fmt.Sscan(binding.LocalLabel, &label)
		must(t, err)
	}
	wantOnWire(t, s.pe1, s.pe2, s.core.To(s.pe1.Node), label, 2)

	core.Process("ldpd").Kill()
	s.pe1.awaitRefused(t, s.pe2.island, "no LSP")
}

const bgpdConfig = `router bgp %d
 bgp router-id %s
 no bgp default ipv4-unicast
 no bgp ebgp-requires-policy
 no bgp network import-check
 neighbor %[3]s remote-as 65000
 neighbor %[3]s update-source %[2]s
 neighbor %[3]s password sesame
 neighbor %[3]s timers connect 2
 neighbor %[3]s solo
 address-family ipv6 labeled-unicast
  neighbor %[3]s activate
 exit-address-family
 address-family ipv6 unicast
  network 2001:db8:2::/64
`

func startBGPD(t *testing.T, node *lab.Node, link string, as int, local, remote string) *frr.Router {
	// bgpd takes its next hop from the IPv6 addresses of the session's interface.
	ip(t, node, fmt.Sprintf("address add ::ffff:%s/128 dev %s nodad", local, link))
	return frr.Start(t, node, fmt.Sprintf(bgpdConfig, as, local, remote), "bgpd")
}

// bgpdPath is a path as FRR shows it.
type bgpdPath struct {
	RemoteLabel uint32
	LocPrf      uint32
	ASPath      struct{ String string }
	Nexthops    []struct{ IP netip.Addr }
}

func bgpdPaths(t *testing.T, router *frr.Router, prefix netip.Prefix) []bgpdPath {
	t.Helper()
	var route struct{ Paths []bgpdPath }
	out, err := router.Vtysh("bgpd", fmt.Sprintf("show bgp ipv6 unicast %s json", prefix))
	must(t, err, json.Unmarshal([]byte(out), &route))
	return route.Paths
}

// FRR's bgpd is pe2.
func TestRoutesBothWaysWithBGPD(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	router := startBGPD(t, s.pe2.Node, "lo", 65000, s.pe2.id, s.pe1.id)
	s.pe1.start(t, s.pe1.config("label = 1000", peer(s.pe2.id, "password = 'sesame'")))

	if row := s.pe1.awaitInstalled(t, s.pe2.island); row.NextHop != s.pe2.id {
		t.Errorf("got %+v", row)
	}
	wantOnWire(t, s.pe1, s.pe2, s.core.To(s.pe1.Node), 102, 2)

	eventually(t, "bgpd to learn our island", func() bool { return len(bgpdPaths(t, router, s.pe1.island)) > 0 })
	path := bgpdPaths(t, router, s.pe1.island)[0]
	if path.RemoteLabel != 1000 || path.LocPrf != 100 || path.Nexthops[0].IP != netip.MustParseAddr("::ffff:198.51.100.1") {
		t.Errorf("bgpd has %+v", path)
	}

	_, err := router.Vtysh("bgpd", "configure terminal", "router bgp 65000", "address-family ipv6 unicast", "no network 2001:db8:2::/64")
	must(t, err)
	s.pe1.awaitWithdrawn(t, s.pe2.island)
	s.pe1.reconfigure(t, strings.Replace(s.pe1.config("label = 1000", peer(s.pe2.id, "password = 'sesame'")), "islands", "#", 1))
	eventually(t, "bgpd to forget our island", func() bool { return len(bgpdPaths(t, router, s.pe1.island)) == 0 })
}

// FRR's bgpd is the border router of another AS.
//
//	pe -- asbr -- bgpd
func TestBorderWithBGPD(t *testing.T) {
	n := newNetwork(t)
	pe, asbr, far := n.pe("pe", "198.51.100.1"), n.pe("asbr", "198.51.100.2"), n.router("bgpd", "203.0.113.2")
	n.connect(pe.Node, asbr.Node, "10.0.0")
	n.connect(asbr.Node, far, "192.0.2")
	n.attachIsland(pe, "2001:db8:1::/64")
	ip(t, pe.Node, "route add 198.51.100.2 via 10.0.0.2")
	ip(t, asbr.Node, "route add 198.51.100.1 via 10.0.0.1")
	router := startBGPD(t, far, "to-asbr", 65001, "192.0.2.2", "192.0.2.1")
	pe.start(t, pe.config(peer(asbr.id)))
	asbr.start(t, "as = 65000\nrouter_id = '198.51.100.2'\nlabel = 1000\n"+peer(pe.id)+
		"[[peer]]\naddress = '192.0.2.2'\nas = 65001\npassword = 'sesame'")

	theirs := netip.MustParsePrefix("2001:db8:2::/64")
	pe.awaitLabels(t, theirs, 1000)
	eventually(t, "bgpd to learn our island", func() bool { return len(bgpdPaths(t, router, pe.island)) > 0 })
	path := bgpdPaths(t, router, pe.island)[0]
	if path.RemoteLabel != 1000 || path.ASPath.String != "65000" || path.Nexthops[0].IP != netip.MustParseAddr("::ffff:192.0.2.1") {
		t.Errorf("bgpd has %+v", path)
	}
	if rows := pe.routes(t, pe.island); len(rows) != 1 {
		t.Errorf("the border router sent the PE's own route back: %+v", rows)
	}

	set := func(commands ...string) {
		commands = append([]string{"configure terminal", "bgp route-map delay-timer 1", "route-map out permit 1"}, commands...)
		_, err := router.Vtysh("bgpd", append(commands, "exit", "router bgp 65001", "address-family ipv6 labeled-unicast",
			"neighbor 192.0.2.1 route-map out out")...)
		must(t, err)
	}
	set("set community no-advertise")
	pe.awaitWithdrawn(t, theirs)
	asbr.awaitInstalled(t, theirs)
	set("set as-path prepend 65000") // a loop must also withdraw the route that it replaces
	asbr.awaitWithdrawn(t, theirs)
}
