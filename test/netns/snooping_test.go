package netns

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// A Linux bridge floods until it has heard a Query and the time for answers has passed.
var (
	responseTime = labtest.Sized(400*time.Millisecond, 2*time.Second)
	oneQuery     = fmt.Sprintf("query_interval = \"1h\"\nquery_response_interval = %q\n", responseTime)
	manyQueries  = fmt.Sprintf("query_interval = %q\nquery_response_interval = %q\n", responseTime*5/2, responseTime)
)

// rareAdvertisements keeps the periodic timer from mending what a test breaks.
const rareAdvertisements = "mrd_interval = \"180s\"\n"

// snooped is a source's LAN on which the DR, who is also the RP, is not the querier:
//
//	src, idle, querier ==switch== dr --- dst
type snooped struct {
	*rig.Rig
	src, idle, querier, dr, dst *lab.Node
	lan                         *lab.Net
	hub                         *lab.Node
	uplink                      string // the DR's interface on the LAN
}

func newSnooped(r *rig.Rig) *snooped {
	n := &snooped{Rig: r, src: r.Node("src"), idle: r.Node("idle"), querier: r.Router("querier"), dr: r.Router("dr"), dst: r.Node("dst")}
	n.lan = r.LAN(n.src, n.idle, n.querier, n.dr)
	n.hub, n.uplink = n.lan.Ports[0].Peer.Node, "to-lan1"
	r.Link(n.dr, n.dst)
	r.Must(r.Err(), n.dr.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	return n
}

// run runs iproute2 in a node, once for each line.
func (n *snooped) run(node *lab.Node, lines ...string) {
	n.T.Helper()
	for _, line := range lines {
		ip(n.Rig, node, strings.Fields(line)...)
	}
}

// port names the switch's port toward a node.
func (n *snooped) port(node *lab.Node) string { return n.lan.Port(node).Peer.Name }

func (n *snooped) config(onLAN string) string {
	return fmt.Sprintf("[[interface]]\nname = %q\n%s\n[[interface]]\nname = \"to-dst\"\nmrd = false\n%s", n.uplink, onLAN, rig.RPRole)
}

// start returns once the DR has sent its first Advertisements, and the switch has stopped flooding.
func (n *snooped) start(onQuerier, onDR string) (dr *rig.Daemon, stream *rig.Stream, listener *rig.Listener) {
	n.T.Helper()
	// It comes first, or the DR's Query would make a router port. Its boundary keeps it from registering.
	onQuerier = "pim = false\nboundary_scope = 14\n" + onQuerier
	querier := n.Start(n.querier, onQuerier).Await()
	dr = n.Start(n.dr, n.config(onDR)).Await()
	querier.Reload(onQuerier + "robustness = 3") // for a Query that the DR hears
	if !strings.Contains(onDR, "mrd = false") {
		dr.AwaitCounter("mrd_advertisements_sent", 3)
	}
	listener = n.Listen(n.dst, rig.Group)
	dr.AwaitTree(rig.Any, rig.Group)
	stream = n.Send(n.src, rig.Group)
	awaitSnooping(n.Rig, n.lan.Port(n.idle), stream)
	return dr, stream, listener
}

// awaitSnooping waits until a stream no longer comes to a port that has not asked for it.
func awaitSnooping(r *rig.Rig, idle *lab.Port, stream *rig.Stream) {
	r.T.Helper()
	tap := r.Tap(idle)
	defer tap.Close()
	r.Eventually("the switch stops flooding", func() bool {
		before := tap.Data(rig.Group)
		stream.Await(5)
		return tap.Data(rig.Group) == before
	})
}

func TestDRThatIsNotTheQuerierHearsTheSource(t *testing.T) {
	for name, settings := range map[string]string{
		"by default": "",
		"PIM only":   "mld = false",
		"passive":    "passive = true",
		"neither":    "passive = true\nmld = false",
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				_, stream, listener := newSnooped(r).start(oneQuery, settings)
				stream.Await(20)
				listener.ExpectOnce(0, stream.Sent())
			})
		})
	}
}

func TestWithoutMRDTheSwitchWithholdsTheStream(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newSnooped(r)
		dr, stream, listener := n.start(oneQuery, "mrd = false")
		first := stream.Sent()
		stream.Await(20)
		if lost := listener.Seen(rig.Any).Missing(first, first+20); len(lost) != 20 || dr.Counter("mrd_advertisements_sent") != 0 {
			t.Errorf("only %v were withheld, after %d Advertisements", lost, dr.Counter("mrd_advertisements_sent"))
		}
		if last := awaitWhy(r, dr, rig.Group, n.src.Addr(), "source_silent"); !strings.Contains(last.Advice, "on to-lan1 and have mrd = false") {
			t.Errorf("why advises: %s", last.Advice)
		}
		dr.Reload(n.config(""))
		expectRecovery(stream, listener)
	})
}

func TestOtherSwitches(t *testing.T) {
	t.Parallel()
	const ownBridge = "link add br0 type bridge"
	moveTo := func(n *snooped, device string) {
		port := n.lan.Port(n.dr)
		n.uplink = device
		n.run(n.dr, "addr flush dev to-lan1", "link set to-lan1 master br0", "link set br0 up", "link set "+device+" up",
			fmt.Sprintf("addr add %s/64 dev %s nodad", port.Addr, device))
	}
	for name, c := range map[string]struct {
		change   func(n *snooped)
		settings string
	}{
		"own bridge":           {func(n *snooped) { n.run(n.dr, ownBridge); moveTo(n, "br0") }, ""},
		"own bridge, PIM only": {func(n *snooped) { n.run(n.dr, ownBridge); moveTo(n, "br0") }, "mld = false"},
		"two switches": {func(n *snooped) {
			n.run(n.hub, "link add second up type bridge", "link add near up master bridge type veth peer name far",
				"link set far master second up", "link set "+n.port(n.dr)+" master second")
		}, ""},
		"MLDv2 snooping": {func(n *snooped) { n.run(n.hub, "link set bridge type bridge mcast_mld_version 2") }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := newSnooped(r)
				c.change(n)
				_, stream, listener := n.start(oneQuery, c.settings)
				stream.Await(20)
				listener.ExpectOnce(0, stream.Sent())
			})
		})
	}
}

// The DR is on a trunk, and the switch keeps its router ports for each VLAN.
func TestVLANAwareSwitch(t *testing.T) {
	rig.BothPlanes(t, func(t *testing.T, r *rig.Rig) {
		n := newSnooped(r)
		trunk := n.lan.Port(n.dr)
		vlan := &netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Name: "vlan10", ParentIndex: trunk.Index}, VlanId: 10}
		if err := n.dr.Netlink.LinkAdd(vlan); err != nil {
			labtest.Unable(t, "VLANs", err)
		}
		n.uplink = vlan.Name
		n.run(n.dr, "addr flush dev to-lan1", "link set vlan10 up", fmt.Sprintf("addr add %s/64 dev vlan10 nodad", trunk.Addr))
		n.run(n.hub, "link set bridge type bridge vlan_filtering 1 mcast_vlan_snooping 1")
		for _, port := range n.lan.Ports {
			link, err := n.hub.Netlink.LinkByIndex(port.Peer.Index)
			r.Must(err, n.hub.Netlink.BridgeVlanAdd(link, 10, port != trunk, port != trunk, false, true))
		}
		_, stream, listener := n.start(oneQuery, "")
		stream.Await(20)
		listener.ExpectOnce(0, stream.Sent())
	})
}

// The switch forgets a router port sooner than Advertisements can be set to come.
func TestSwitchWithShortTimers(t *testing.T) {
	for name, settings := range map[string]string{"with MLD": "", "PIM only": "mld = false\n"} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n, memory := newSnooped(r), responseTime*6
				n.run(n.hub, fmt.Sprint("link set bridge type bridge mcast_querier_interval ", memory.Milliseconds()/10))
				_, stream, listener := n.start(manyQueries, settings+rareAdvertisements)
				stream.Await(uint64(memory.Seconds() * 1.5 * rig.Rate))
				listener.ExpectOnce(0, stream.Sent())
			})
		})
	}
}

// The DR keeps its carrier, as behind a media converter or a second switch.
func TestSwitchReboots(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newSnooped(r)
		_, stream, listener := n.start(manyQueries, rareAdvertisements)
		n.run(n.hub, "link add rebooted up type bridge")
		for _, node := range []*lab.Node{n.dr, n.idle, n.src, n.querier} {
			n.run(n.hub, "link set "+n.port(node)+" master rebooted")
		}
		first := stream.Sent() + 1
		awaitSnooping(r, n.lan.Port(n.idle), stream)
		stream.Await(20)
		listener.ExpectOnce(first, stream.Sent())
	})
}

func TestSwitchPortFlaps(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newSnooped(r)
		dr, stream, listener := n.start(oneQuery, rareAdvertisements)
		port, err := n.hub.Netlink.LinkByName(n.port(n.dr))
		r.Must(err, n.hub.Netlink.LinkSetDown(port))
		r.Eventually("the DR sees its link go down", func() bool {
			return slices.ContainsFunc(rig.Rows(dr, dr.Client.Interfaces), func(i api.Interface) bool { return i.State == api.InterfaceDown })
		})
		before := dr.Counter("mrd_advertisements_sent")
		r.Must(n.hub.Netlink.LinkSetUp(port))
		expectRecovery(stream, listener)

		// A short flap, or one while the daemon is busy, may show only in the count of carrier changes.
		dr.AwaitCounter("mrd_advertisements_sent", before+3)
		r.Must(dr.Signal(syscall.SIGSTOP), n.hub.Netlink.LinkSetDown(port), n.hub.Netlink.LinkSetUp(port), dr.Signal(syscall.SIGCONT))
		expectRecovery(stream, listener)
	})
}

// The switch has forgotten that the routers listen to ff02::d, and it passes
// MLDv1 Reports to router ports alone. The DR serves a host on the LAN, and
// one behind it, from a source behind the querier.
func TestHellosReportsAndDataCrossASwitch(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, idle, old, querier, dr, dst := r.Node("src"), r.Node("idle"), r.Node("old"), r.Router("querier"), r.Router("dr"), r.Node("dst")
		lan := r.LAN(idle, old, querier, dr)
		r.Chain(src, querier)
		r.Chain(dr, dst)
		r.Must(r.Err(), querier.AddAddr("lo", rig.RP.String()+"/128"), old.Sysctl("net/ipv6/conf/to-lan1/force_mld_version", "1"), r.Route())
		hub := lan.Ports[0].Peer.Node
		ip(r, hub, "link", "set", "bridge", "type", "bridge", "mcast_membership_interval", "10")
		const hellos = "hello_interval = \"1s\"\n"
		upstream := r.Start(querier, hellos+oneQuery+rig.RPRole).Await()
		downstream := r.Start(dr, hellos+oneQuery)
		r.Converge(upstream, downstream)

		listener := r.Listen(dst, rig.Group)
		upstream.AwaitTree(rig.Any, rig.Group)
		stream := r.Send(src, rig.Group)
		awaitSnooping(r, lan.Port(idle), stream)
		heard := downstream.Counter("pim_hellos_received")
		downstream.AwaitCounter("pim_hellos_received", heard+3)
		listener.ExpectOnce(0, stream.Sent())

		r.Listen(old, rig.Group.Next())
		upstream.AwaitTree(rig.Any, rig.Group.Next()) // by the DR's Join
	})
}
