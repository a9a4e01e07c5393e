package bpf

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// headerless are the kinds of link whose packets begin with the IP header, as
// the netlink library names them. The last is ip6gre.
var headerless = []string{"none", "void", "ppp", "sit", "gre", "ipip", "tunnel6", "unknown519", "unknown823"}

// portsPerPoll bounds the time that Maintain takes over thousands of interfaces.
const portsPerPoll = 256

// port is an interface that AddInterface has claimed.
type port struct {
	name    string
	linkMTU int
	written forwardPort
}

// AddInterface implements [mroute.Plane].
func (p *Plane) AddInterface(link mroute.Link) error {
	if _, known := p.ports[link.Index]; !known && len(p.ports) >= MaxInterfaces {
		return fmt.Errorf("%s: %w: the bpf data plane holds %d", link.Name, mroute.ErrNoRoom, MaxInterfaces)
	}
	claimed := p.ports[link.Index] != nil
	if err := p.attach(link.Index); err != nil {
		if !claimed {
			err = errors.Join(err, p.RemoveInterface(link.Index))
		}
		return fmt.Errorf("forwarding on %s: %w", link.Name, err)
	}
	return nil
}

// attach brings the kernel to what an interface needs, from any state.
func (p *Plane) attach(index mroute.IfIndex) error {
	link, err := p.hooks.netlink.LinkByIndex(int(index))
	if err != nil {
		return err
	}
	pt, err := portOf(link)
	if err != nil {
		return err
	}
	if err := p.writePort(index, pt, sys.IPv6MTU(pt.name, pt.linkMTU)); err != nil {
		return err
	}
	writes := p.hooks.writes
	if err = p.hooks.attach(link); err == nil {
		p.ports[index] = pt
		err = errors.Join(p.lookForHidden(index, p.hooks.filtersAhead), p.lookForHidden(index, tcxPrograms))
	}
	if p.hooks.writes != writes {
		p.hidden.forgive(time.Since(p.boot))
	}
	return err
}

func portOf(link netlink.Link) (*port, error) {
	attrs := link.Attrs()
	pt := &port{name: attrs.Name, linkMTU: attrs.MTU}
	switch vlan, _ := link.(*netlink.Vlan); {
	case vlan != nil && vlan.ReorderHdr != nil && !*vlan.ReorderHdr:
		return nil, fmt.Errorf("the bpf data plane needs the tag taken out of each frame: run `ip link set %s type vlan reorder_hdr on`", attrs.Name)
	case attrs.EncapType == "ether", attrs.EncapType == "loopback":
		pt.written.Ethernet = 1
		copy(pt.written.Mac[:], attrs.HardwareAddr)
	case !slices.Contains(headerless, attrs.EncapType):
		return nil, fmt.Errorf(`the bpf data plane cannot frame packets for a link of type %s; try dataplane = "ip6mr"`, attrs.EncapType)
	}
	return pt, nil
}

func (p *Plane) writePort(index mroute.IfIndex, pt *port, mtu int) error {
	pt.written.Mtu, p.sender.MTUs[index] = uint32(mtu), mtu
	return p.objects.PimdPorts.Put(uint32(index), &pt.written)
}

// pollPorts looks at some of the interfaces for the changes that the kernel does
// not announce. The map's order makes them others each time.
func (p *Plane) pollPorts() (err error) {
	left := portsPerPoll
	for index, pt := range p.ports {
		if pt == nil {
			continue
		}
		if mtu := sys.IPv6MTU(pt.name, pt.linkMTU); mtu != int(pt.written.Mtu) {
			err = errors.Join(err, p.writePort(index, pt, mtu))
		}
		err = errors.Join(err, p.lookForHidden(index, tcxPrograms))
		if left--; left == 0 {
			break
		}
	}
	return err
}

// RemoveInterface implements [mroute.Plane].
func (p *Plane) RemoveInterface(index mroute.IfIndex) error {
	key := uint32(index)
	if err := errors.Join(remove(p.objects.PimdPorts, &key), p.hooks.detach(index)); err != nil {
		return fmt.Errorf("removing interface %d: %w", index, err)
	}
	delete(p.ports, index)
	delete(p.sender.MTUs, index)
	return nil
}

// Sweep removes the interfaces that an earlier process left behind and that
// AddInterface has not claimed since.
func (p *Plane) Sweep() (err error) {
	for index, pt := range p.ports {
		if pt == nil {
			err = errors.Join(err, p.RemoveInterface(index))
		}
	}
	return err
}

func (p *Plane) adoptPorts() error {
	return scan(p.objects.PimdPorts, 0, func(index *uint32, _ *forwardPort) error {
		p.ports[mroute.IfIndex(*index)] = nil
		return nil
	})
}

// restoreInterfaces looks only at the interfaces that the kernel says have changed.
func (p *Plane) restoreInterfaces() (err error) {
	changed, complete := p.changes.take()
	for index, pt := range p.ports {
		if pt == nil || complete && !changed[index] {
			continue
		}
		if failure := p.attach(index); failure != nil && !gone(failure) {
			p.changes.note(index)
			err = errors.Join(err, fmt.Errorf("restoring interface %d: %w", index, failure))
		}
	}
	return err
}
