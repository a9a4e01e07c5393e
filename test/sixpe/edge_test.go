package sixpe_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"

	"pimd/test/frr"
	"pimd/test/labtest"
)

var anycast = netip.MustParsePrefix("2001:db8:a::/64")

// dualHome gives pe2 and pe3 one more island, the same, and its host is on both links.
func (s star) dualHome(t *testing.T, n network) endpoint {
	host := endpoint{n.Node("site"), anycast.Addr().Next()}
	for _, p := range s.pes[1:] {
		link := n.Link(p.Node, host.Node)
		must(t, n.Err())
		ours, its := link.Ports[0], link.Ports[1]
		must(t, p.DelAddr(ours.Name, ours.Addr.String()+"/64"), p.AddAddr(ours.Name, "2001:db8:a::ff/64"),
			host.AddAddr(its.Name, host.address.String()+"/64"))
		p.moreIslands = []string{anycast.String()}
	}
	return host
}

// wantShared sends flows to the site, and requires that each arrives and both links carry some.
func (s star) wantShared(t *testing.T, site endpoint) {
	t.Helper()
	receiver := ipv6.NewPacketConn(site.listen(t, "udp6", "0"))
	must(t, receiver.SetControlMessage(ipv6.FlagInterface, true))
	links := map[int]int{}
	for range 40 {
		_, err := s.pe1.host.listen(t, "udp6", "0").WriteTo([]byte{0}, receiver.LocalAddr())
		must(t, err)
		_, message, _, err := receiver.ReadFrom(make([]byte, 1))
		must(t, err)
		links[message.IfIndex]++
	}
	if len(links) != 2 {
		t.Errorf("the flows by interface are %v", links)
	}
}

// failOver logs how long pe1's kernel takes to be left with one path to the site.
func (s star) failOver(t *testing.T, what string, fail func() error) {
	t.Helper()
	start := time.Now()
	must(t, fail())
	labtest.Eventually(t, what, func() bool {
		routes, err := s.pe1.Netlink.RouteGetWithOptions(anycast.Addr().AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
		return err == nil && len(routes[0].MultiPath) == 0
	})
	t.Logf("%s: the other path is in use after %s", what, time.Since(start).Round(time.Millisecond))
	s.pe1.awaitVia(t, anycast, s.pe3.id)
}

func TestDualHomedIsland(t *testing.T) {
	n := newNetwork(t)
	s := n.star()
	s.staticLSPs(t)
	site := s.dualHome(t, n)
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id, quickBFD), peer(s.pe3.id)))
	s.pe2.start(t, s.pe2.config(peer(s.pe1.id, quickBFD), peer(s.pe3.id)))
	s.pe3.start(t, s.pe3.config(s.mesh(s.pe3)))
	s.awaitMesh(t)
	s.pe1.awaitVia(t, anycast, s.pe2.id, s.pe3.id)
	s.wantShared(t, site)
	unchanged := s.pe1.watchRoutes(t)
	s.pe1.restart(t, syscall.SIGUSR2, s.pe2, s.pe3)
	unchanged()

	// Linux keeps the route of a link without carrier, and removes that of one that is set down.
	for i, fail := range []func() error{site.To(s.pe2.Node).Down, s.pe2.To(site.Node).Down} {
		s.failOver(t, []string{"no carrier", "link set down"}[i], fail)
		s.pe2.awaitVia(t, anycast, s.pe3.id)
		deliver(t, s.pe1.host, site, 100)
		deliver(t, s.pe2.host, site, 100)
		if i == 0 {
			must(t, site.To(s.pe2.Node).Up())
			ip(t, site.Node, "address replace 2001:db8:a::1/64 dev to-pe2 nodad")
			s.pe1.awaitVia(t, anycast, s.pe2.id, s.pe3.id)
			s.pe2.awaitVia(t, anycast)
		}
	}
	s.pe2.restart(t, syscall.SIGKILL, s.pe1)
	s.pe2.awaitVia(t, anycast, s.pe3.id)
	s.pe1.awaitVia(t, anycast, s.pe3.id)
	ip(t, s.pe2.Node, "link set to-site up", "address replace 2001:db8:a::ff/64 dev to-site nodad")
	s.pe1.awaitVia(t, anycast, s.pe2.id, s.pe3.id)

	s.pe1.awaitPeer(t, s.pe2.id, "BFD", bfdIsUp)
	s.failOver(t, "a silent PE, with 3 s of BFD", s.core.To(s.pe2.Node).Down)
	s.pe1.awaitLog(t, `"reason": "BFD is down"`)
	deliver(t, s.pe1.host, site, 100)
}

func TestEqualPathsThroughAReflector(t *testing.T) {
	n := newNetwork(t)
	s := n.star()
	s.staticLSPs(t)
	site := s.dualHome(t, n)
	const addPath, client = "add_path = true", "reflector_client = true"
	s.pe1.start(t, s.pe1.config(peer(s.pe3.id, addPath)))
	s.pe2.start(t, s.pe2.config(peer(s.pe3.id)))
	s.pe3.start(t, s.pe3.config(peer(s.pe1.id, client, addPath), peer(s.pe2.id, client)))
	s.pe1.awaitVia(t, anycast, s.pe2.id, s.pe3.id)
	s.wantShared(t, site)
	s.failOver(t, "no carrier", site.To(s.pe2.Node).Down)
}

func TestAggregatesAndFilters(t *testing.T) {
	s := newNetwork(t).star()
	s.pe1.moreIslands = []string{"::/0"}
	s.pe2.moreIslands = []string{"2001:db8:2::/48", "2001:db8:f::/48", "2001:db8:f:1::/64", "fd00::/16"}
	s.pair(t, "", "")
	s.pe1.awaitPeer(t, s.pe2.id, "all", func(r peerRow) bool { return r.Accepted == 5 })
	s.pe2.awaitInstalled(t, netip.MustParsePrefix("::/0"))

	// What came back from pe2 before the last packet has looped.
	back := captureLabels(t, s.core.To(s.pe2.Node))
	for _, unused := range []string{"2001:db8:2:7::1", "2001:db8:f::1"} {
		_, err := s.pe1.host.listen(t, "udp6", "0").WriteTo([]byte{0}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(unused), 9)))
		must(t, err)
	}
	deliverAmong(t, s.pe1, s.pe2)
	if first := back.nextDestination(t); first != s.pe1.host.address {
		t.Errorf("a packet for %s went back into the core", first)
	}

	filter := func(in, out string, want ...string) {
		t.Helper()
		s.pe1.reconfigure(t, s.pe1.config(peer(s.pe2.id, in)))
		s.pe2.reconfigure(t, s.pe2.config(peer(s.pe1.id, out)))
		eventually(t, in+out, func() bool {
			return slices.Equal(slices.DeleteFunc(s.pe1.inKernel(t, mainTable), func(p string) bool { return p == "::/0" }), want)
		})
	}
	for _, test := range []struct{ list, want string }{
		{"['2001:db8::/32', '!2001:db8:f::/48', '2001:db8:f:1::/64']", "2001:db8:2::/48 2001:db8:2::/64 2001:db8:f:1::/64"},
		{"['!2001:db8:2::/56', '!fd00::/8']", "2001:db8:2::/48 2001:db8:f:1::/64 2001:db8:f::/48"},
		{"['2001:db8:2::/48', '!2001:db8:2::/48', 'fd00::/16', '2001:db8:f::/49']", "2001:db8:f:1::/64 fd00::/16"},
		{"[]", ""},
	} {
		for _, keys := range [][2]string{{"import = " + test.list, ""}, {"", "export = " + test.list}} {
			filter(keys[0], keys[1], strings.Fields(test.want)...)
			filter("", "", "2001:db8:2::/48", "2001:db8:2::/64", "2001:db8:f:1::/64", "2001:db8:f::/48", "fd00::/16")
		}
	}
	if strings.Count(s.pe1.daemon.Output(), "peer is up") != 1 {
		t.Error("a new filter reset the session")
	}
}

// FRR's bfdd is on pe2, where a sixped then finds the port taken.
func TestBFDWithBFDD(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	const config = "bfd\n peer %s multihop local-address %s\n  receive-interval 500\n  transmit-interval 500\n  detect-multiplier 6\n"
	router := frr.Start(t, s.pe2.Node, fmt.Sprintf(config, s.pe1.id, s.pe2.id), "bfdd")
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id, quickBFD)))
	isUp := func() bool {
		out, err := router.Vtysh("bfdd", "show bfd peers json")
		return err == nil && strings.Contains(out, `"status":"up"`) && strings.Contains(out, `"remote-transmit-interval":500`)
	}
	eventually(t, "bfdd's session", isUp)

	s.pe2.start(t, s.pe2.config(peer(s.pe1.id, quickBFD)))
	s.pe2.awaitLog(t, "port 4784 is taken")
	s.pe2.awaitPeer(t, s.pe1.id, "the reason", func(r peerRow) bool { return r.State == "established" && strings.Contains(r.Reason, "is taken") })
	s.pe1.awaitInstalled(t, s.pe2.island)
	if !isUp() || strings.Contains(s.pe1.daemon.Output(), "BFD is down") {
		t.Error("sixped disturbed bfdd's session")
	}

	must(t, router.Process("bfdd").Signal(syscall.SIGSTOP))
	s.pe1.awaitWithdrawn(t, s.pe2.island)
	router.Process("bfdd").Kill()
	s.pe2.awaitPeer(t, s.pe1.id, "its own BFD", func(r peerRow) bool { return r.BFD == "up" })
}
