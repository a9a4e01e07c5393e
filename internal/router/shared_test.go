package router

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/mroute"
	"pimd/pim/wire"
)

const extra = down + 1

// regroup ends a step as the daemon does.
func (g *rig) regroup(events func()) {
	g.step(func() {
		events()
		for changed := g.r.Regroup(); len(changed) > 0; changed = g.r.Regroup() {
			for _, index := range changed {
				g.r.SetLink(g.r.links[index].Link, false)
			}
		}
	})
}

func (g *rig) plug(l mroute.Link) { g.regroup(func() { g.r.SetLink(l, false) }) }

func (g *rig) states() (states []api.InterfaceState) {
	for _, row := range g.r.Interfaces(api.Filter{}) {
		states = append(states, row.State)
	}
	return states
}

// lastHello returns the last that was sent on a link.
func (g *rig) lastHello(index mroute.IfIndex) (last mroute.Packet) {
	for _, p := range g.sent {
		if p.IfIndex == index && isHello(p) {
			last = p
		}
	}
	return last
}

func device(parent mroute.IfIndex) mroute.Link {
	return mroute.Link{Index: extra, Name: "extra", MTU: 1500, Up: true, Parent: parent, Addrs: []netip.Prefix{prefix("fe80::ffff/64")}}
}

const allLinks = "[[interface]]\nname = '*'\n"

func TestWhichDeviceSpeaksForALink(t *testing.T) {
	for text, want := range map[string]string{
		allLinks: "[up up shared]",
		allLinks + "[[interface]]\nname = 'extra'":  "[up shared up]",
		bothLinks + "[[interface]]\nname = 'extra'": "[up up shared]",
	} {
		g := newRig(t, text)
		g.plug(device(down))
		equal(t, text, fmt.Sprint(g.states()), want)
	}
}

func TestAMacvlanTakesOverFromAParentWithoutAddresses(t *testing.T) {
	g, bare := newRig(t, allLinks), linkOf(down)
	g.plug(device(down))
	bare.Addrs = nil
	g.plug(bare)
	equal(t, "states", fmt.Sprint(g.states()), "[up shared up]")
	g.regroup(func() { g.r.RemoveLink(extra) })
	equal(t, "without the macvlan", fmt.Sprint(g.states()), "[up no-address]")
}

func TestAHelloListsAVirtualAddressWhileItsDeviceIsUp(t *testing.T) {
	g, vrrp := newRig(t, bothLinks), device(down)
	for _, vrrp.Up = range []bool{true, false} {
		g.plug(vrrp)
		var hello wire.Hello
		equal(t, "error", hello.Decode(g.lastHello(down).Payload), nil)
		equal(t, fmt.Sprint(hello.Addresses), strings.Contains(fmt.Sprint(hello.Addresses), "fe80::ffff"), vrrp.Up)
		equal(t, "sent on the macvlan", g.lastHello(extra).Payload == nil, true)
	}
}

func TestOnlyTheDeviceThatHearsOurHelloFallsSilent(t *testing.T) {
	g := newRig(t, allLinks)
	g.plug(device(0))
	g.wait(time.Minute)
	cross := func(from, to mroute.IfIndex) {
		p := g.lastHello(from)
		p.IfIndex = to
		g.regroup(func() { g.r.ReceivePIM(p) })
	}
	cross(extra, down)
	equal(t, "heard by the better one", fmt.Sprint(g.states()), "[up up up]")
	cross(down, extra)
	equal(t, "heard by the other", fmt.Sprint(g.states(), g.r.Overhears(extra)), "[up up shared] true")
	g.wait(8 * time.Second)
	g.regroup(func() {})
	equal(t, "no longer heard", fmt.Sprint(g.states(), g.r.Overhears(extra)), "[up up up] false")
}

func TestALinksProblemIsReportedOnceItHasLasted(t *testing.T) {
	for want, change := range map[string]func(*mroute.Link){
		"no usable link-local address": func(l *mroute.Link) { l.Addrs = nil },
		"AllowedIPs":                   func(l *mroute.Link) { l.Addrs, l.Kind = nil, "wireguard" },
		"ip link set extra mtu 1280":   func(l *mroute.Link) { l.Addrs, l.MTU = nil, 1200 },
		"carries no multicast":         func(l *mroute.Link) { l.NoMulticast = true },
		"is a port of down":            func(l *mroute.Link) { l.Master = down },
	} {
		g, l := newRig(t, "[[interface]]\nname = 'e*'"), device(0)
		change(&l)
		g.plug(l)
		equal(t, want+", at once", len(g.r.NewProblems()), 0)
		g.wait(problemPatience)
		g.step(func() {})
		equal(t, want, strings.Contains(fmt.Sprint(g.r.NewProblems()), want), true)
		equal(t, want+", again", len(g.r.NewProblems()), 0)
		equal(t, want+", counted", g.count("interface_unusable"), 1)
	}
}

func TestAHelloFromOurOwnAddressIsCountedUnlessItIsOurs(t *testing.T) {
	g := newRig(t, bothLinks)
	g.wait(time.Minute)
	g.receive(g.lastHello(down))
	equal(t, "reflected", g.count("pim_duplicate_address"), 0)
	g.receive(hello(down, me))
	equal(t, "another's", g.count("pim_duplicate_address"), 1)
}

func TestARouterLeavesAnAddressThatAnotherUses(t *testing.T) {
	g, l := newRig(t, allLinks), device(0)
	l.Addrs = []netip.Prefix{prefix("fe80::1/64"), prefix("fe80::2/64")}
	g.plug(l)
	for _, want := range []string{"fe80::1", "fe80::2", "fe80::2"} { // it stays when none is left
		g.wait(time.Minute)
		from := g.lastHello(extra).Src
		equal(t, "the address", from.String(), want)
		g.regroup(func() { g.r.ReceivePIM(hello(extra, from)) })
	}
}

func TestAddressesThatFitNoHelloAreCounted(t *testing.T) {
	g, l := newRig(t, allLinks), device(0)
	for i := range 80 {
		equal(t, "left out", g.count("pim_hello_addresses_left_out"), 0)
		l.Addrs = append(l.Addrs, prefix(fmt.Sprintf("2001:db8:9::%d/64", i+1)))
		g.plug(l)
		g.wait(time.Second)
	}
	equal(t, "left out", g.count("pim_hello_addresses_left_out"), 1)
}
