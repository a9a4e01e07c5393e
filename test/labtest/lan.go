package labtest

import (
	"fmt"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/internal/tool/lab"
)

// LAN joins nodes with a switch: a Linux bridge, named "bridge", that snoops as it
// does by default. Its namespace is the Node of each port's Peer.
func LAN(t testing.TB, l *lab.Lab, name string, nodes ...*lab.Node) *lab.Net {
	t.Helper()
	net, hub := l.NewNet(), l.Namespace(name)
	Must(t, l.Err())
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	bridge.Name = "bridge"
	// A switch says nothing of its own.
	Must(t, hub.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"), hub.Netlink.LinkAdd(bridge), hub.Netlink.LinkSetUp(bridge))
	for i, n := range nodes {
		far := &lab.Port{Node: hub, Name: fmt.Sprintf("port%d", i)}
		l.Cable(net.Attach(n, name), far)
		Must(t, l.Err())
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: far.Index}}
		Must(t, hub.Netlink.LinkSetMasterByIndex(port, bridge.Index), hub.Netlink.LinkSetUp(port))
	}
	return net
}

// MakeRouterPort has a port's switch, if it has one, send it all multicast. An
// operator does that for a router that lacks Multicast Router Discovery.
func MakeRouterPort(port *lab.Port) error {
	if port.Peer == nil || port.Peer.Net != nil {
		return nil
	}
	const permanent = 2
	link := nl.NewIfInfomsg(unix.AF_BRIDGE)
	link.Index = int32(port.Peer.Index)
	settings := nl.NewRtAttr(unix.IFLA_PROTINFO|unix.NLA_F_NESTED, nil)
	settings.AddRtAttr(unix.IFLA_BRPORT_MULTICAST_ROUTER, []byte{permanent})
	request := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	request.AddData(link)
	request.AddData(settings)
	return port.Peer.Node.Do(func() error {
		_, err := request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	})
}
