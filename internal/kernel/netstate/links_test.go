package netstate

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/test/labtest"
)

func TestLinksFollowTheKernel(t *testing.T) {
	b := draw(t).open(Options{})
	if !b.links[1].Loopback || b.Table() != unix.RT_TABLE_MAIN {
		t.Errorf("lo is %+v, and the table %d", b.links[1], b.Table())
	}
	b.link("to-a", "1500 up [2001:db8:1::1/64 fe80::1/64]")

	b.ip("link set to-a mtu 1400", "address add 2001:db8:7::1 peer 2001:db8:7::2 dev to-a", "address del 2001:db8:1::1/64 dev to-a")
	b.link("to-a", "1400 up [2001:db8:7::1/128 fe80::1/64]")

	must(t, b.a.To(b.r).Down())
	b.link("to-a", "1400 down [2001:db8:7::1/128 fe80::1/64]")

	b.ip("link set to-a down", "link set to-a name renamed")
	b.link("renamed", "1400 down []")
	b.link("to-a", "none")

	b.ip("link del renamed")
	b.link("renamed", "none")
}

func TestTentativeAndDuplicateAddressesAreLeftOut(t *testing.T) {
	b := draw(t).open(Options{})
	must(t, b.r.AddTentativeAddr("to-a", "2001:db8:1::2/64"), b.r.AddTentativeAddr("to-a", "2001:db8:1::9/64"))
	b.link("to-a", "1500 up [2001:db8:1::1/64 2001:db8:1::9/64 fe80::1/64]")

	must(t, b.r.Sysctl("net/ipv6/conf/to-b/dad_transmits", "1000"), b.r.AddTentativeAddr("to-b", "2001:db8:2::9/64"))
	b.open(Options{}).link("to-b", "1500 up [2001:db8:2::1/64 fe80::1/64]")
}

func TestLeavingABridgeIsNoRemoval(t *testing.T) {
	b := draw(t).open(Options{})
	b.ip("link add br0 type bridge", "link set to-a master br0", "link set to-a nomaster", "link set to-a mtu 1400")
	b.link("to-a", "1400 up [2001:db8:1::1/64 fe80::1/64]")
}

func TestOverflowEndsInTheRightState(t *testing.T) {
	b := draw(t).open(Options{})
	b.route("2001:db8:f:1ff::1", "none")
	must(t, b.linkEvents.SetReceiveBufferSize(0, false), b.routeEvents.Set(sock.ReceiveBuffer(0)))
	var commands []string
	for i := range 512 {
		commands = append(commands, fmt.Sprintf("link set to-a mtu %d", 2000+i), fmt.Sprintf("route add 2001:db8:f:%x::/64 dev to-a", i))
	}
	func() {
		b.changes.mu.Lock() // stalls both watchers
		defer b.changes.mu.Unlock()
		b.ip(append(commands, "link del to-b", "link add new type bridge", "address del fe80::1/64 dev to-a")...)
	}()
	if n, err := b.routeEvents.Drops(); n == 0 {
		t.Fatalf("no overflow of routes: %v", err)
	}
	if n, err := sock.Drops(b.linkEvents.GetFd()); n == 0 {
		t.Fatalf("no overflow of links: %v", err)
	}
	b.link("to-a", "2511 up [2001:db8:1::1/64]")
	b.link("to-b", "none")
	b.link("new", "1500 down []")
	b.route("2001:db8:f:1ff::1", "2001:db8:f:1ff::/64 1/1024 to-a")
}

func TestVRFsSeeOnlyTheirOwn(t *testing.T) {
	b := draw(t)
	err := b.r.Do(func() error { _, err := Open(Options{VRF: "to-a"}); return err })
	if err == nil || !strings.Contains(err.Error(), `no VRF device named "to-a"`) {
		t.Errorf("opening a link as a VRF: %v", err)
	}
	if err := b.tryIP("link add red type vrf table 1010", "link set red up"); err != nil {
		labtest.Unable(t, "VRF devices", err)
	}
	plain, red := b.open(Options{}), b.open(Options{VRF: "red"})
	if red.Table() != 1010 || len(red.links) != 1 || !red.links[red.vrf].Loopback {
		t.Errorf("table %d, links %+v", red.Table(), red.links)
	}
	plain.link("red", "none")

	b.ip("link set to-a master red")
	must(t, b.r.To(b.a).Up())
	plain.link("to-a", "none")
	red.link("to-a", "1500 up [2001:db8:1::1/64 fe80::1/64]")

	b.ip("route add default via fe80::3 dev to-b", "address add 2001:db8:7::7/128 dev red")
	red.route("2001:db8:f::1", "none")
	red.route("2001:db8:2::1", "none")
	red.route("2001:db8:1::1", "2001:db8:1::1/128 0/0 to-a")
	red.route("2001:db8:7::7", "2001:db8:7::7/128 0/0 red")
	b.ip("route add 2001:db8:f::/48 via fe80::2 dev to-a vrf red")
	red.route("2001:db8:f::1", "2001:db8:f::/48 1/1024 to-a,fe80::2")
	plain.route("2001:db8:f::1", "::/0 1/1024 to-b,fe80::3")

	b.ip("link set to-a nomaster")
	red.link("to-a", "none")
	red.route("2001:db8:f::1", "none")
}

func TestPortsParentsAndPeers(t *testing.T) {
	b := draw(t).open(Options{})
	describe := func(name string) func() string {
		return func() string {
			l := b.State.links.named(name)
			return fmt.Sprintf("%s master=%s parent=%s %v", l.Kind, b.links[l.Master].Name, b.links[l.Parent].Name, l.Peers)
		}
	}
	b.ip("link add br0 type bridge", "link set to-a master br0", "link add vrrp link to-b type macvlan",
		"address add 2001:db8:7::1 peer 2001:db8:7::2 dev to-b nodad", "link set to-b mtu 1400")
	b.await("veth master=br0 parent= []", describe("to-a"))
	b.await("macvlan master= parent=to-b []", describe("vrrp"))
	b.await("veth master= parent= [2001:db8:7::2]", describe("to-b"))

	b.ip("link set to-a nomaster", "address del 2001:db8:7::1 peer 2001:db8:7::2 dev to-b")
	b.await("veth master= parent= []", describe("to-a"))
	b.await("veth master= parent= []", describe("to-b"))
}
