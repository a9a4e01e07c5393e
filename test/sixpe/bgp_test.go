package sixpe_test

import (
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"pimd/test/labtest"
)

// pe1 reflects for pe2 and pe3, which do not peer.
func TestRouteReflector(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	const client, password = "reflector_client = true", "password = 'open sesame'"
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id, client, password), peer(s.pe3.id, client, "prefix_limit = 2")))
	s.pe2.start(t, s.pe2.config("label = 1000", peer(s.pe1.id, "password = 'wrong'")))
	s.pe3.start(t, s.pe3.config(peer(s.pe1.id)))

	s.pe1.awaitPeer(t, s.pe2.id, "a hint", func(r peerRow) bool { return strings.Contains(r.Reason, "the same password") })
	if state := s.pe1.peer(t, s.pe2.id).State; state == "established" {
		t.Fatal("the wrong password made a session")
	}
	s.pe2.reconfigure(t, s.pe2.config("label = 1000", peer(s.pe1.id, password)))
	s.awaitMesh(t)
	deliverAmong(t, s.pes...)
	wantOnWire(t, s.pe3, s.pe2, s.core.To(s.pe3.Node), 102, 1000) // not by way of the reflector

	streams := startUnicast(t, s.pe2, s.pe3)
	s.pe1.restart(t, syscall.SIGUSR2, s.pe2, s.pe3)
	streams.wantAll(t)

	s.pe3.moreIslands = []string{"2001:db8:a::/48", "2001:db8:b::/48"}
	s.pe3.reconfigure(t, s.pe3.config(peer(s.pe1.id)))
	eventually(t, "the prefix limit", func() bool { return strings.Contains(s.pe1.peer(t, s.pe3.id).Reason, "prefix_limit, 2") })
	s.pe1.awaitWithdrawn(t, s.pe3.island)
	s.pe2.awaitWithdrawn(t, s.pe3.island)

	s.pe3.moreIslands = nil
	s.pe3.reconfigure(t, s.pe3.config(peer(s.pe1.id)))
	s.pe1.reconfigure(t, s.pe1.config(peer(s.pe2.id, client, password), peer(s.pe3.id, client, "prefix_limit = 2")))
	s.pe2.awaitInstalled(t, s.pe3.island)
	s.pe2.awaitWithdrawn(t, netip.MustParsePrefix("2001:db8:a::/48"))
}

// A peer that sends OPEN and no KEEPALIVE is what a lost connection collision looks like.
func TestSessionStuckInOpenConfirmStartsOver(t *testing.T) {
	n := newNetwork(t)
	pe, mute := n.pe("pe", "198.51.100.1"), n.router("mute", "198.51.100.2")
	n.connect(pe.Node, mute, "10.0.0")
	n.attachIsland(pe, "2001:db8:1::/64")
	var listener *net.TCPListener
	must(t, mute.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp4", &net.TCPAddr{Port: 179})
		return err
	}))
	defer listener.Close()
	open, err := bgp.NewBGPOpenMessage(65000, 600, netip.MustParseAddr("198.51.100.2"), nil)
	must(t, err)
	message, err := open.Serialize()
	must(t, err)

	pe.start(t, pe.config(peer("10.0.0.2", "local_address = '10.0.0.1'", "hold_time = '600s'")))
	for range 2 {
		must(t, listener.SetDeadline(time.Now().Add(labtest.Patience)))
		conn, err := listener.Accept()
		must(t, err)
		defer conn.Close()
		_, err = conn.Write(message)
		must(t, err)
	}
}

// Each PE is the other's penultimate hop, so its route has no label.
//
//	h-pe1 -- pe1 -- pe2 -- h-pe2
func TestAdjacentPEs(t *testing.T) {
	n := newNetwork(t)
	pe1, pe2 := n.pe("pe1", "198.51.100.1"), n.pe("pe2", "198.51.100.2")
	n.connect(pe1.Node, pe2.Node, "10.0.0")
	n.attachIsland(pe1, "2001:db8:1::/64")
	n.attachIsland(pe2, "2001:db8:2::/64")
	ip(t, pe1.Node, "route add 198.51.100.2 via 10.0.0.2", "rule add ipproto icmp blackhole") // answers no probe
	ip(t, pe2.Node, "route add 198.51.100.1 via 10.0.0.1")
	pe1.start(t, pe1.config(peer(pe2.id)))
	pe2.start(t, pe2.config(peer(pe1.id)))

	pe1.awaitLabels(t, pe2.island, 2)
	pe2.awaitRefused(t, pe1.island, "not known to be adjacent")
	pe2.reconfigure(t, pe2.config("adjacent = ['198.51.100.1']", peer(pe1.id)))
	pe2.awaitLabels(t, pe1.island, 2)
	deliverAmong(t, pe1, pe2)
	wantOnWire(t, pe1, pe2, pe2.To(pe1.Node), 2)

	must(t, pe2.To(pe1.Node).Down())
	pe1.awaitRefused(t, pe2.island, "is down")
}
