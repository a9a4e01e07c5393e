package lab

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The kernel may sit on a veth's carrier change for a second if both ends have
// the same index. One end is therefore numbered from here, far above the other.
const firstVethIndex = 10000

// Net is a link or a LAN.
type Net struct {
	Ports []*Port // in the order in which the nodes were given
	Cost  int     // of crossing it, for Lab.Route; 1 at first

	id int
}

// Link joins two nodes with a veth pair.
func (l *Lab) Link(a, b *Node) *Net {
	net := l.NewNet()
	l.Cable(net.Attach(a, b.Name), net.Attach(b, a.Name))
	return net
}

// Cable makes two ports the ends of a veth pair, and brings up those that are on a Net.
func (l *Lab) Cable(near, far *Port) {
	near.Peer, far.Peer = far, near
	l.try("link from "+near.Node.Name+" to "+far.Node.Name, func() error {
		if err := l.veth(near, far); err != nil {
			return err
		}
		return errors.Join(near.configure(), far.configure())
	})
}

// Unlink deletes a network's interfaces, and frees their names.
func (l *Lab) Unlink(net *Net) (err error) {
	for _, p := range net.Ports {
		// The far end of a link goes with the near one.
		if e := p.Node.Netlink.LinkDel(device(p.Index)); !errors.Is(e, unix.ENODEV) {
			err = errors.Join(err, e)
		}
		for toward := range p.Node.toward {
			if p.Name == "to-"+toward && p.Node.toward[toward] == 1 {
				delete(p.Node.toward, toward)
			}
		}
		p.Node.Ports = slices.DeleteFunc(p.Node.Ports, func(other *Port) bool { return other == p })
	}
	net.Ports = nil
	return err
}

// Chain links each node to the next.
func (l *Lab) Chain(nodes ...*Node) {
	for i := 1; i < len(nodes); i++ {
		l.Link(nodes[i-1], nodes[i])
	}
}

// NewNet returns a network without ports.
func (l *Lab) NewNet() *Net {
	net := &Net{Cost: 1, id: len(l.nets) + 1}
	l.nets = append(l.nets, net)
	return net
}

func (l *Lab) veth(near, far *Port) error {
	l.veths++
	near.Index = firstVethIndex + l.veths
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Index, attrs.HardwareAddr = near.Name, near.Index, near.MAC
	// By default there are queues for every CPU, which are slow to make.
	attrs.NumTxQueues, attrs.NumRxQueues = 1, 1
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerHardwareAddr = far.Name, far.MAC
	veth.PeerNamespace = netlink.NsFd(far.Node.namespace.Fd())
	if err := near.Node.Netlink.LinkAdd(veth); err != nil {
		return err
	}
	link, err := far.Node.Netlink.LinkByName(far.Name)
	if err != nil {
		return err
	}
	far.Index = link.Attrs().Index
	return nil
}

// Port returns the port of a node on this network, or nil.
func (net *Net) Port(n *Node) *Port {
	for _, p := range net.Ports {
		if p.Node == n {
			return p
		}
	}
	return nil
}

// SetMTU sets the MTU of every port.
func (net *Net) SetMTU(mtu int) error {
	var err error
	for _, p := range net.Ports {
		err = errors.Join(err, p.Node.Netlink.LinkSetMTU(device(p.Index), mtu))
	}
	return err
}
