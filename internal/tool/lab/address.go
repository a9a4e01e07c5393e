package lab

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// AddAddr gives an interface an address such as "2001:db8::7/128", usable at
// once. Lab.Route routes it like any other.
func (n *Node) AddAddr(ifname, prefix string) error {
	link, p, err := n.parse(ifname, prefix)
	if err != nil {
		return err
	}
	if err := n.Netlink.AddrAdd(link, address(p, unix.IFA_F_NODAD)); err != nil {
		return fmt.Errorf("add %s to %s of %s: %w", prefix, ifname, n.Name, err)
	}
	return n.awaitIfUp(link, p.Addr())
}

// AddTentativeAddr is AddAddr with duplicate address detection, which takes a
// second or two. It does not wait.
func (n *Node) AddTentativeAddr(ifname, prefix string) error {
	link, p, err := n.parse(ifname, prefix)
	if err != nil {
		return err
	}
	if err := n.Sysctl("net/ipv6/conf/"+ifname+"/accept_dad", "1"); err != nil {
		return err
	}
	return n.Netlink.AddrAdd(link, address(p, 0))
}

// DelAddr takes an address that is not tentative from an interface.
func (n *Node) DelAddr(ifname, prefix string) error {
	link, p, err := n.parse(ifname, prefix)
	if err != nil {
		return err
	}
	// The kernel joins an address's solicited-node group a moment after it is added. Removed
	// sooner, it leaves the group all the same, which another address of the port may need.
	if err := n.awaitIfUp(link, p.Addr()); err != nil {
		return err
	}
	return n.Netlink.AddrDel(link, address(p, 0))
}

func (n *Node) awaitIfUp(link netlink.Link, addr netip.Addr) error {
	if link.Attrs().RawFlags&unix.IFF_LOWER_UP == 0 {
		return nil
	}
	return n.awaitLocal(link.Attrs().Index, addr)
}

// awaitLocal waits until the node takes packets for one of its addresses.
func (n *Node) awaitLocal(index int, addr netip.Addr) error {
	options := &netlink.RouteGetOptions{OifIndex: index, FIBMatch: true}
	return await(addr.String()+" on "+n.Name, func() bool {
		routes, err := n.Netlink.RouteGetWithOptions(addr.AsSlice(), options)
		return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
	})
}

func (n *Node) parse(ifname, prefix string) (netlink.Link, netip.Prefix, error) {
	link, err := n.Netlink.LinkByName(ifname)
	if err != nil {
		return nil, netip.Prefix{}, fmt.Errorf("%s of %s: %w", ifname, n.Name, err)
	}
	p, err := netip.ParsePrefix(prefix)
	return link, p, err
}

func address(p netip.Prefix, flags int) *netlink.Addr {
	return &netlink.Addr{IPNet: IPNet(p), Flags: flags}
}

// IPNet converts a prefix for use with Node.Netlink.
func IPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
