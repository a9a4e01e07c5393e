package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Port is the interface of a node on a network.
type Port struct {
	Node      *Node
	Net       *Net  // nil on a switch
	Peer      *Port // the other end of the cable
	Name      string
	Index     int
	MAC       net.HardwareAddr
	Addr      netip.Addr // global, in a /64
	LinkLocal netip.Addr
}

// Attach names and numbers a node's port on the network, for Lab.Cable to make.
func (net *Net) Attach(n *Node, toward string) *Port {
	name := "to-" + toward
	if others := n.toward[toward]; others > 0 {
		name = fmt.Sprintf("%s-%d", name, others+1)
	}
	n.toward[toward]++
	p := &Port{
		Node: n, Net: net, Name: name,
		MAC:       []byte{2, 0, byte(net.id >> 8), byte(net.id), byte(n.id >> 8), byte(n.id)},
		Addr:      netip.MustParseAddr(fmt.Sprintf("2001:db8:%x::%x", net.id, n.id)),
		LinkLocal: netip.MustParseAddr(fmt.Sprintf("fe80::%x", n.id)),
	}
	n.Ports, net.Ports = append(n.Ports, p), append(net.Ports, p)
	return p
}

// To returns the node's first port on a network that peer is on, or nil.
func (n *Node) To(peer *Node) *Port {
	i := slices.IndexFunc(n.Ports, func(p *Port) bool { return p.Net.Port(peer) != nil })
	if i < 0 {
		return nil
	}
	return n.Ports[i]
}

// Addr returns the global address of the node's first port.
func (n *Node) Addr() netip.Addr { return n.Ports[0].Addr }

func (p *Port) configure() error {
	if p.Net == nil {
		return nil
	}
	if err := p.Node.Netlink.LinkSetIP6AddrGenMode(device(p.Index), nl.IN6_ADDR_GEN_MODE_NONE); err != nil {
		return err
	}
	return p.Up()
}

// Up brings the port up and gives it its two addresses. Lab.Route waits until
// it carries packets, and brings its routes back.
func (p *Port) Up() error {
	h, link := p.Node.Netlink, device(p.Index)
	return errors.Join(
		h.LinkSetUp(link),
		h.AddrReplace(link, address(netip.PrefixFrom(p.LinkLocal, 64), unix.IFA_F_NODAD)),
		h.AddrReplace(link, address(netip.PrefixFrom(p.Addr, 64), unix.IFA_F_NODAD)),
	)
}

// Down takes the port down, and with it its addresses and routes. The far end
// of a link loses carrier.
func (p *Port) Down() error { return p.Node.Netlink.LinkSetDown(device(p.Index)) }

// running waits until the kernel has acted on the port's carrier, if it has
// one. A port that is down or deleted is not running.
func (p *Port) running() (running bool, err error) {
	err = await(p.Name+" of "+p.Node.Name, func() bool {
		link, err := p.Node.Netlink.LinkByIndex(p.Index)
		running = err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
		return !running || link.Attrs().OperState == netlink.OperUp
	})
	return running, err
}
