package sixpe_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

const tunnelToPE2, tunnelToPE3 = "6pec6336402", "6pec6336403"

// TestStaticLSPs runs its steps in order, on one network.
func TestStaticLSPs(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	s.pe1.start(t, s.pe1.config(s.mesh(s.pe1), multicastKey))
	s.pe2.start(t, s.pe2.config("label = 1000", s.mesh(s.pe2), multicastKey))
	s.pe3.start(t, s.pe3.config(s.mesh(s.pe3)))
	s.awaitMesh(t)
	_ = t.Run("two labels and then IPv6", s.twoLabels) &&
		t.Run("the command line", s.commandLine) &&
		t.Run("Packet Too Big", s.packetTooBig) &&
		t.Run("LSP changes", s.lspChanges) &&
		t.Run("redistribution", s.redistribution) &&
		t.Run("reload", s.reload) &&
		t.Run("repair", s.repair) &&
		t.Run("crash and stop", s.crashAndStop)
}

func (s star) twoLabels(t *testing.T) {
	deliverAmong(t, s.pes...)
	wantOnWire(t, s.pe2, s.pe1, s.core.To(s.pe2.Node), 101, 2)
	wantOnWire(t, s.pe1, s.pe2, s.core.To(s.pe1.Node), 102, 1000)
	wantOnWire(t, s.pe1, s.pe2, s.pe2.To(s.core), 1000)
	wantOnWire(t, s.pe1, s.pe3, s.pe3.To(s.core), 0, 2)
}

func (s star) commandLine(t *testing.T) {
	sixped := program(t, "SIXPED_BIN")
	out, err := s.pe1.Run(sixped, "show", "routes", "--socket", s.pe1.socket)
	want := "2001:db8:2::/64 198.51.100.2 installed 102/1000 10.0.1.2 to-core " + tunnelToPE2
	if err != nil || !strings.Contains(strings.Join(strings.Fields(out), " "), want) {
		t.Errorf("show routes: %v, and no %q in:\n%s", err, want, out)
	}
	if out, err = s.pe1.Run(sixped, "show", "peers", "--socket", s.pe1.socket); strings.Count(out, "established") != 2 {
		t.Errorf("show peers: %v\n%s", err, out)
	}
	if out, err = s.pe1.Run(sixped, "run", "--config", s.pe1.file); err == nil || len(s.pe1.inKernel(t, mainTable)) != 2 {
		t.Errorf("a second daemon must fail, and leave the routes of the first:\n%s", out)
	}
	out, err = s.pe1.Run("ss", "--listening", "--tcp", "--udp", "--numeric", "--no-header")
	if err != nil || out == "" || strings.Count(out, ":179 ") != strings.Count(out, "\n") {
		t.Errorf("only BGP's port may be open: %v\n%s", err, out)
	}
}

func (s star) packetTooBig(t *testing.T) {
	wantMTU(t, s.pe1, s.pe2.host, 1492)
	s.pe3.reconfigure(t, s.pe3.config("core_mtu = 1400", s.mesh(s.pe3)))
	wantMTU(t, s.pe3, s.pe2.host, 1392)
}

func (s star) lspChanges(t *testing.T) {
	mpls(t, s.core, "route add 202 via inet 10.0.2.1")
	ip(t, s.pe1.Node, "route replace 198.51.100.2 encap mpls 202 via 10.0.1.2")
	s.pe1.awaitLabels(t, s.pe2.island, 202, 1000)
	wantOnWire(t, s.pe1, s.pe2, s.core.To(s.pe1.Node), 202, 1000)

	// BGP stays up over plain IPv4, but the core would misread the inner label.
	ip(t, s.pe1.Node, "route replace 198.51.100.2 via 10.0.1.2")
	s.pe1.awaitRefused(t, s.pe2.island, "no LSP to 198.51.100.2")
	if s.pe1.hasLink(tunnelToPE2) || !s.pe1.hasLink(tunnelToPE3) {
		t.Error("want a tunnel only where there is an LSP")
	}
	ip(t, s.pe1.Node, "route del 198.51.100.2")
	s.pe1.awaitRefused(t, s.pe2.island, "has no route")

	must(t, s.pe1.Sysctl("net/ipv4/nexthop_compat_mode", "0"))
	ip(t, s.pe1.Node, "nexthop add id 1 encap mpls 202 via 10.0.1.2 dev to-core", "route add 198.51.100.2 nhid 1")
	s.pe1.awaitLabels(t, s.pe2.island, 202, 1000)
	ip(t, s.pe1.Node, "nexthop replace id 1 encap mpls 102 via 10.0.1.2 dev to-core")
	s.pe1.awaitLabels(t, s.pe2.island, 102, 1000)
	deliverAmong(t, s.pes...)
}

func (s star) redistribution(t *testing.T) {
	learned, unlisted := netip.MustParsePrefix("2001:db8:33::/48"), netip.MustParsePrefix("2001:db8:34::/48")
	s.pe3.reconfigure(t, s.pe3.config("redistribute = ['ospf']", s.mesh(s.pe3)))
	ip(t, s.pe3.Node, "route add 2001:db8:34::/48 via 2001:db8:3::2 proto bird", "route add 2001:db8:33::/48 via 2001:db8:3::2 proto ospf")
	s.pe1.awaitInstalled(t, learned)
	must(t, s.pe3.host.AddAddr("lo", "2001:db8:33::1/128"))
	deliver(t, s.pe1.host, endpoint{s.pe3.host.Node, learned.Addr().Next()}, 100)
	if rows := s.pe1.routes(t, unlisted); len(rows) > 0 {
		t.Errorf("got %v from a protocol that is not listed", rows)
	}
	ip(t, s.pe3.Node, "route del 2001:db8:33::/48")
	s.pe1.awaitWithdrawn(t, learned)
}

func (s star) reload(t *testing.T) {
	s.pe2.reload(t, "as = 'many'", "the old config stays")
	s.pe2.reload(t, s.pe2.config("port = 1179"), "changing port takes a restart")
	s.pe2.reconfigure(t, s.pe2.config("label = 1001", s.mesh(s.pe2)))
	s.pe1.awaitLabels(t, s.pe2.island, 102, 1001)
	s.pe3.awaitLabels(t, s.pe2.island, 102, 1001)
	deliverAmong(t, s.pes...)
	if labels := mpls(t, s.pe2.Node, "route show"); strings.Contains(labels, "1000") {
		t.Errorf("the old label stays bound:\n%s", labels)
	}
	if s.pe2.hasLink(tunnelToPE3) || len(s.pe2.inKernel(t, rpfTable)) > 0 {
		t.Error("tunnels or RPF routes outlast [multicast]")
	}
	if strings.Contains(s.pe1.daemon.Output(), "peer is down") {
		t.Error("a reload reset a session")
	}
}

func (s star) repair(t *testing.T) {
	ip(t, s.pe1.Node, "route del 2001:db8:2::/64", "link del "+tunnelToPE2, "link set "+tunnelToPE3+" down")
	eventually(t, "the routes to return", func() bool {
		return len(s.pe1.inKernel(t, mainTable)) == 2 && len(s.pe1.inKernel(t, rpfTable)) == 3
	})
	ip(t, s.pe1.Node, "route replace 2001:db8:2::/64 dev to-core metric 2048")
	s.pe1.awaitRefused(t, s.pe2.island, "someone else's route")
	ip(t, s.pe1.Node, "route del 2001:db8:2::/64")
	s.pe1.awaitInstalled(t, s.pe2.island)
	deliverAmong(t, s.pes...)
}

func (s star) crashAndStop(t *testing.T) {
	ip(t, s.pe1.Node,
		"link add 6pe-other type sit local 198.51.100.1 remote 198.51.100.77",
		"route add 2001:db8:2::/64 dev to-core metric 4000",
		"route add 2001:db8:77::/64 dev to-core metric 2048 proto bgp table 6")
	s.pe1.daemon.Kill()
	if !s.pe1.hasLink(tunnelToPE3) || len(s.pe1.inKernel(t, mainTable)) != 2 {
		t.Fatal("the crash left nothing behind")
	}
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id), multicastKey))
	s.pe1.awaitLog(t, "restart complete")
	s.pe1.awaitInstalled(t, s.pe2.island)
	s.pe2.awaitInstalled(t, s.pe1.island)
	deliverAmong(t, s.pe1, s.pe2)
	if got := s.pe1.inKernel(t, mainTable); s.pe1.hasLink(tunnelToPE3) || !slices.Equal(got, []string{"2001:db8:2::/64"}) {
		t.Errorf("leftovers remain: %v", got)
	}

	s.pe1.stop(t)
	s.pe2.awaitWithdrawn(t, s.pe1.island)
	s.pe2.stop(t)
	left := ip(t, s.pe1.Node, "link show", "route show table all") + mpls(t, s.pe2.Node, "route show")
	if strings.Contains(left, "proto 66") || strings.Contains(left, tunnelToPE2) {
		t.Errorf("something of ours remains:\n%s", left)
	}
	for _, theirs := range []string{"6pe-other", "metric 4000", "2001:db8:77::/64"} {
		if !strings.Contains(left, theirs) {
			t.Errorf("%s was removed:\n%s", theirs, left)
		}
	}
}
