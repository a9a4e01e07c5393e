package netstate

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// skipStatistics is RTEXT_FILTER_SKIP_STATS.
const skipStatistics = 1 << 3

// device is a link of any VRF. Its Addrs and Peers are replaced, never changed in place.
type device struct {
	mroute.Link
	peers  map[netip.Addr]netip.Addr // by own address
	master mroute.IfIndex            // of any kind, a VRF too
	isVRF  bool
	table  uint32 // of a VRF
}

type devices map[mroute.IfIndex]*device

// readDevices returns its best effort along with nl.ErrDumpInterrupted.
func readDevices(c *conn) (devices, error) {
	all := devices{}
	links := request(unix.RTM_GETLINK, unix.NLM_F_DUMP, nl.NewIfInfomsg(unix.AF_UNSPEC), numberAttr(unix.IFLA_EXT_MASK, skipStatistics))
	first := c.each(links, func(b []byte) { all.applyLink(b, true) })
	if first != nil && !errors.Is(first, nl.ErrDumpInterrupted) {
		return nil, first
	}
	addresses := request(unix.RTM_GETADDR, unix.NLM_F_DUMP, nl.NewIfAddrmsg(unix.AF_INET6))
	return all, cmp.Or(c.each(addresses, func(b []byte) { all.applyAddress(b, true) }), first)
}

func (all devices) named(name string) *device {
	for _, d := range all {
		if d.Name == name {
			return d
		}
	}
	return nil
}

// applyLink takes in a link message, and returns the link it is about, or zero.
func (all devices) applyLink(b []byte, exists bool) mroute.IfIndex {
	// A bridge speaks of its ports with the same messages, in its own family.
	if len(b) < unix.SizeofIfInfomsg || nl.DeserializeIfInfomsg(b).Family != unix.AF_UNSPEC {
		return 0
	}
	link, err := netlink.LinkDeserialize(nil, b)
	if err != nil {
		return 0
	}
	d := newDevice(link)
	d.CarrierChanges = attributesAfter(unix.SizeofIfInfomsg, b).number(unix.IFLA_CARRIER_CHANGES)
	switch old := all[d.Index]; {
	case !exists:
		delete(all, d.Index)
	case d.MTU == 0: // a wireless event, which describes no link
		return 0
	case old != nil:
		d.Addrs, d.Peers, d.peers = old.Addrs, old.Peers, old.peers
		*old = d
	default:
		all[d.Index] = &d
	}
	return d.Index
}

func newDevice(link netlink.Link) device {
	const up = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
	a := link.Attrs()
	d := device{master: mroute.IfIndex(a.MasterIndex), Link: mroute.Link{
		Index: mroute.IfIndex(a.Index), Name: a.Name, MTU: a.MTU,
		Up:           a.RawFlags&up == up,
		Loopback:     a.RawFlags&unix.IFF_LOOPBACK != 0,
		PointToPoint: a.RawFlags&unix.IFF_POINTOPOINT != 0,
	}}
	if _, physical := link.(*netlink.Device); !physical {
		d.Kind = link.Type()
	}
	switch link := link.(type) {
	case *netlink.Vrf:
		d.isVRF, d.Loopback, d.table = true, true, link.Table
	case *netlink.IPVlan:
		d.NoMulticast = link.Mode != netlink.IPVLAN_MODE_L2
	}
	// The index of a parent in another namespace means nothing in this one.
	if slices.Contains([]string{"macvlan", "macvtap", "ipvlan", "ipvtap"}, d.Kind) && a.NetNsID < 0 {
		d.Parent = mroute.IfIndex(a.ParentIndex)
	}
	return d
}

// applyAddress is applyLink for an address message.
func (all devices) applyAddress(b []byte, exists bool) mroute.IfIndex {
	if len(b) < unix.SizeofIfAddrmsg {
		return 0
	}
	msg, fields := nl.DeserializeIfAddrmsg(b), attributesAfter(unix.SizeofIfAddrmsg, b)
	own := cmp.Or(fields.address(unix.IFA_LOCAL), fields.address(unix.IFA_ADDRESS)) // given both, the second is the peer's
	d, prefix := all[mroute.IfIndex(msg.Index)], netip.PrefixFrom(own, int(msg.Prefixlen))
	if d == nil || msg.Family != unix.AF_INET6 || !prefix.IsValid() || own.IsMulticast() { // "autojoin" lists a group as an address
		return 0
	}
	usable := exists && msg.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0
	d.setAddress(prefix, usable)
	d.setPeer(own, fields.address(unix.IFA_ADDRESS), usable)
	return d.Index
}

func (d *device) setAddress(prefix netip.Prefix, usable bool) {
	i, found := slices.BinarySearchFunc(d.Addrs, prefix.Addr(), func(p netip.Prefix, a netip.Addr) int { return p.Addr().Compare(a) })
	before, after := d.Addrs[:i], d.Addrs[i:]
	if found {
		after = after[1:]
	}
	if usable {
		d.Addrs = slices.Concat(before, []netip.Prefix{prefix}, after)
	} else {
		d.Addrs = slices.Concat(before, after)
	}
}

func (d *device) setPeer(own, peer netip.Addr, usable bool) {
	delete(d.peers, own)
	if usable && peer != own && peer.IsValid() {
		if d.peers == nil {
			d.peers = map[netip.Addr]netip.Addr{}
		}
		d.peers[own] = peer
	}
	d.Peers = slices.SortedFunc(maps.Values(d.peers), netip.Addr.Compare)
}
