package bpf

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"pimd/mroute"
)

// headerless are the kinds of link whose packets begin with the IP header, as
// the netlink library names them. The last is ip6gre.
var headerless = []string{"none", "void", "ppp", "sit", "gre", "ipip", "tunnel6", "unknown519", "unknown823"}

// AddInterface implements [mroute.Plane].
func (p *Plane) AddInterface(link mroute.Link) error {
	if _, known := p.ports[link.Index]; !known && len(p.ports) >= MaxInterfaces {
		return fmt.Errorf("%s: %w: the bpf data plane holds %d", link.Name, mroute.ErrNoRoom, MaxInterfaces)
	}
	claimed := p.ports[link.Index]
	if err := p.attach(link.Index); err != nil {
		if !claimed {
			err = errors.Join(err, p.RemoveInterface(link.Index))
		}
		return fmt.Errorf("forwarding on %s: %w", link.Name, err)
	}
	p.ports[link.Index] = true
	return nil
}

// attach brings the kernel to what an interface needs, from any state.
func (p *Plane) attach(index mroute.IfIndex) error {
	link, err := p.hooks.netlink.LinkByIndex(int(index))
	if err != nil {
		return err
	}
	port, err := portOf(link.Attrs())
	if err != nil {
		return err
	}
	if err := p.objects.PimdPorts.Put(uint32(index), &port); err != nil {
		return err
	}
	return p.hooks.attach(link)
}

func portOf(link *netlink.LinkAttrs) (forwardPort, error) {
	port := forwardPort{Mtu: uint32(link.MTU)}
	switch {
	case link.EncapType == "ether", link.EncapType == "loopback":
		port.Ethernet = 1
		copy(port.Mac[:], link.HardwareAddr)
	case !slices.Contains(headerless, link.EncapType):
		return port, fmt.Errorf(`the bpf data plane cannot frame packets for a link of type %s; try dataplane = "ip6mr"`, link.EncapType)
	}
	return port, nil
}

// RemoveInterface implements [mroute.Plane].
func (p *Plane) RemoveInterface(index mroute.IfIndex) error {
	key := uint32(index)
	if err := errors.Join(remove(p.objects.PimdPorts, &key), p.hooks.detach(index)); err != nil {
		return fmt.Errorf("removing interface %d: %w", index, err)
	}
	delete(p.ports, index)
	return nil
}

// Sweep removes the interfaces that an earlier process left behind and that
// AddInterface has not claimed since.
func (p *Plane) Sweep() (err error) {
	for index, claimed := range p.ports {
		if !claimed {
			err = errors.Join(err, p.RemoveInterface(index))
		}
	}
	return err
}

func (p *Plane) adoptPorts() error {
	return scan(p.objects.PimdPorts, 0, func(index *uint32, _ *forwardPort) error {
		p.ports[mroute.IfIndex(*index)] = false
		return nil
	})
}

// restoreInterfaces looks only at the interfaces that the kernel says have changed.
func (p *Plane) restoreInterfaces() (err error) {
	changed, complete := p.changes.take()
	for index, claimed := range p.ports {
		if !claimed || complete && !changed[index] {
			continue
		}
		if failure := p.attach(index); failure != nil && !gone(failure) {
			p.changes.note(index)
			err = errors.Join(err, fmt.Errorf("restoring interface %d: %w", index, failure))
		}
	}
	return err
}
