package netns

import (
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// A link is not always one device.

const everyInterface = "[[interface]]\nname = '*'\n"

// addVRRP gives a port a macvlan with virtual addresses, as keepalived and FRR's vrrpd do.
func addVRRP(r *rig.Rig, port *lab.Port, addresses ...string) {
	r.T.Helper()
	ipBatch(r, port.Node, "link add vrrp link "+port.Name+" address 00:00:5e:00:02:01 type macvlan mode private",
		"link set vrrp addrgenmode none", "link set vrrp up")
	for _, address := range addresses {
		r.Must(port.Node.AddAddr("vrrp", address))
	}
}

func linesWith(d *rig.Daemon, word string) int { return strings.Count(d.Output(), word) }

// The port has the highest address of the LAN, and would be its DR.
func TestAGlobMakesNoPortSpeak(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, rp, other, dst := r.Node("src"), r.Router("rp"), r.Router("other"), r.Node("dst")
		r.Link(src, rp)
		r.LAN(rp, other, dst)
		r.Must(r.Err(), rp.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		daemon, bridged := r.Start(rp, rig.RPRole), r.Start(other, "")
		r.Converge(daemon, bridged)

		ipBatch(r, other, "link add br0 type bridge", "link set to-lan1 master br0", "link set br0 up")
		awaitState(r, bridged, "to-lan1", api.InterfacePort)
		r.Eventually("the port has said goodbye", func() bool { return daemon.Status().Neighbors == 0 })
		expectWholeStream(r, rig.Line{Source: src, Receiver: dst}, daemon)

		bridged.AwaitCounter("interface_unusable", 1)
		r.Eventually("the log names the bridge", func() bool { return linesWith(bridged, "to-lan1 is a port of br0") == 1 })
		ipBatch(r, other, "route replace "+rig.RP.String()+" via fe80::2 dev br0 metric 1")
		if step := awaitWhy(r, bridged, rig.Group, rig.Any, "interface_unusable"); !strings.Contains(step.Advice, "[[interface]] for br0") {
			t.Errorf("why says %+v", step)
		}
	})
}

func TestAVRRPMacvlanOnTheSourcesLAN(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{"unlisted": "[[interface]]\nname = 'to-*'\n", "listed": everyInterface} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := rig.Line{Source: r.Node("src"), R1: r.Router("r1"), R2: r.Router("r2"), Receiver: r.Node("dst")}
				beside := r.Node("beside")
				lan := r.LAN(n.Source, n.R1, beside)
				r.Chain(n.R1, n.R2, n.Receiver)
				r.Must(r.Err(), n.R2.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
				r1, r2 := r.Start(n.R1, config), r.Start(n.R2, rig.RPRole)
				r.Converge(r1, r2)

				port := lan.Port(n.R1)
				addVRRP(r, port, "fe80::ffff/64", "2001:db8:1::ffff/64")
				r.Must(n.R1.DelAddr(port.Name, port.Addr.String()+"/64"), n.R1.AddAddr(port.Name, port.Addr.String()+"/64"))
				local := r.Listen(beside, rig.Group)
				r1.AwaitTree(rig.Any, rig.Group)
				listener := r.Listen(n.Receiver, rig.Group)
				r2.AwaitRoute(rig.Any, rig.Group, "for both", func(r api.Route) bool { return len(r.Outgoing) == 2 })
				r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Count: 20})
				listener.ExpectOnce(0, 20)
				local.ExpectOnce(0, 20)
			})
		})
	}
}

func TestTheNextHopIsAVirtualAddressThatMoves(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, rp, master, backup, last, dst := r.Node("src"), r.Router("rp"), r.Router("master"), r.Router("backup"), r.Router("last"), r.Node("dst")
		r.Chain(src, rp, master)
		r.Link(rp, backup)
		lan := r.LAN(master, backup, last)
		r.Link(last, dst)
		r.Must(r.Err(), rp.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		addVRRP(r, lan.Port(master), "fe80::ffff/64")
		ipBatch(r, last, "route flush proto static", "route add default via fe80::ffff dev to-lan1")
		daemons := []*rig.Daemon{r.Start(rp, rig.RPRole), r.Start(master, ""), r.Start(backup, everyInterface), r.Start(last, "")}
		r.Converge(daemons...)
		listener := r.Listen(dst, rig.Group)
		daemons[0].AwaitTree(rig.Any, rig.Group)
		stream := r.Send(src, rig.Group)
		listener.Await(10)
		listener.ExpectOnce(0, 10)

		ipBatch(r, master, "link del vrrp")
		addVRRP(r, lan.Port(backup), "fe80::ffff/64")
		daemons[3].AwaitRoute(rig.Any, rig.Group, "joined to the new master", func(route api.Route) bool {
			return route.Upstream == lan.Port(backup).LinkLocal
		})
		awaitState(r, daemons[2], "vrrp", api.InterfaceShared)
		listener.AwaitAfter(stream.Sent())
	})
}

// The route to the source is on the first device, and the second would be the DR.
func TestTwoDevicesOnOneLAN(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := rig.Line{Source: r.Node("src"), R1: r.Router("r1"), R2: r.Router("r2"), Receiver: r.Node("dst")}
		beside := r.Node("beside")
		r.LAN(n.Source, n.R1, beside)
		r.Chain(n.R1, n.R2, n.Receiver)
		r.Must(r.Err(), n.R2.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		// The second device is plugged into a bridge of the host beside it.
		cable := r.Link(n.R1, beside)
		r.Must(r.Err(), n.R1.DelAddr("to-beside", "fe80::2/64"), n.R1.AddAddr("to-beside", "fe80::ffff/64"))
		ipBatch(r, beside, "link add br0 type bridge mcast_snooping 0", "link set to-lan1 master br0", "link set to-r1 master br0", "link set br0 up")
		r.Must(beside.AddAddr("br0", "fe80::b/64"))
		r1, r2 := r.Start(n.R1, briskMLD), r.Start(n.R2, rig.RPRole)
		r.Converge(r1, r2)
		awaitState(r, r1, cable.Port(n.R1).Name, api.InterfaceShared)

		local := r.ListenWith(beside, probe.ListenOptions{Group: rig.Group, Interface: "br0"})
		r1.AwaitTree(rig.Any, rig.Group)
		listener := r.Listen(n.Receiver, rig.Group)
		r2.AwaitRoute(rig.Any, rig.Group, "for both", func(r api.Route) bool { return len(r.Outgoing) == 2 })
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Count: 20})
		listener.ExpectOnce(0, 20)
		local.ExpectOnce(0, 20)

		ipBatch(r, beside, "link set to-r1 nomaster")
		awaitState(r, r1, "to-beside", api.InterfaceUp)
	})
}

func TestAHostAtTheFarEndOfATunnel(t *testing.T) {
	const near, far = "2001:db8:7::1", "2001:db8:7::2"
	t.Parallel()
	for name, commands := range map[string][]string{
		"peer":  {"address add " + near + " peer " + far + " dev tunnel nodad"},
		"route": {"route add 2001:db8:7::/64 dev tunnel"},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n, host := r.Line(), r.Node("host")
				joinByTun(r, n.R1, host)
				ipBatch(r, host, "link set tunnel up")
				ipBatch(r, n.R1, append([]string{"link set tunnel up"}, commands...)...)
				r.Must(host.AddAddr("tunnel", far+"/128"), n.R2.AddRoute(far+"/128", n.R1.To(n.R2)), n.R3.AddRoute(far+"/128", n.R2.To(n.R3)))
				r1, r2, _ := r.StartLine(n, everyInterface, rig.RPRole)
				awaitState(r, r1, "tunnel", api.InterfaceUp)
				listener := r.Listen(n.Receiver, rig.Group)
				r2.AwaitTree(rig.Any, rig.Group)
				r.SendWith(host, probe.SendOptions{Group: rig.Group, Interface: "tunnel"})
				listener.ExpectOnce(0, 20)
				r1.AwaitRoute(netip.MustParseAddr(far), rig.Group, "no longer registering", stopped)
			})
		})
	}
}

// The commands that `why` gives must mend the link.
func TestATunnelWithoutLinkLocalAddresses(t *testing.T) {
	t.Parallel()
	for name, dig := range map[string]func(*rig.Rig, rig.Line){
		"tun":       func(r *rig.Rig, n rig.Line) { joinByTun(r, n.R2, n.R3) },
		"wireguard": func(r *rig.Rig, n rig.Line) { overWireGuard(r, n.R2.To(n.R3).Net.Ports, "tunnel") },
	} {
		t.Run(name, func(t *testing.T) {
			rig.BothPlanes(t, func(t *testing.T, r *rig.Rig) {
				n := r.Line()
				dig(r, n)
				for _, node := range []*lab.Node{n.R2, n.R3} {
					ipBatch(r, node, "link set tunnel addrgenmode none", "link set tunnel up", "address add fd00::"+node.Name[1:]+"/64 dev tunnel")
				}
				ipBatch(r, n.R3, "route add "+rig.RP.String()+" dev tunnel metric 1")
				_, r2, r3 := r.StartLine(n, "[[interface]]\nname = 't*'\n", rig.RPRole)
				for d, code := range map[*rig.Daemon]string{r2: "no_listeners", r3: "interface_unusable"} {
					step := awaitWhy(r, d, rig.Group, rig.Any, code)
					command := regexp.MustCompile("`ip -6 (address add .*?)`").FindStringSubmatch(step.Detail + step.Advice)
					if command == nil {
						t.Fatalf("why on %s gives no command", d.Node.Name)
					}
					r.Eventually("the log has the command, once", func() bool { return linesWith(d, command[1]) == 1 })
					ipBatch(r, d.Node, command[1])
				}
				expectWholeStream(r, n, r2)
			})
		})
	}
}

func TestTheMTUDipsWhileTheDaemonIsPaused(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		_, r2, r3 := r.StartLine(n, "", rig.RPRole)
		r.Must(r2.Signal(syscall.SIGSTOP))
		ipBatch(r, n.R2, "link set to-r3 mtu 1200", "link set to-r3 mtu 1500", "link set to-r3 addrgenmode none", "address flush dev to-r3")
		r.Must(n.R2.To(n.R3).Up(), r.Route(), r2.Signal(syscall.SIGCONT))
		r.Converge(r2, r3)
		expectWholeStream(r, n, r2)
	})
}
