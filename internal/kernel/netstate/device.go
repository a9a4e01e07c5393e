package netstate

import (
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// skipStatistics is RTEXT_FILTER_SKIP_STATS.
const skipStatistics = 1 << 3

// device is a link of any VRF. Its Addrs are replaced, never changed in place.
type device struct {
	mroute.Link
	master mroute.IfIndex
	isVRF  bool
	table  uint32 // of a VRF
}

type devices map[mroute.IfIndex]*device

// readDevices returns its best effort along with errInterrupted.
func readDevices(c *conn) (devices, error) {
	all := devices{}
	visit := func(m message) { all.apply(m) }
	request := c.begin(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg)
	first := c.dump(appendNumber(request, unix.IFLA_EXT_MASK, skipStatistics), visit)
	if first != nil && !errors.Is(first, errInterrupted) {
		return nil, first
	}
	if err := c.dump(c.begin(unix.RTM_GETADDR, unix.AF_INET6, unix.SizeofIfAddrmsg), visit); err != nil {
		return all, err
	}
	return all, first
}

func (all devices) named(name string) *device {
	for _, d := range all {
		if d.Name == name {
			return d
		}
	}
	return nil
}

// apply takes in a link or address message, and returns the link it is about,
// or zero.
func (all devices) apply(m message) mroute.IfIndex {
	switch m.kind {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		// A bridge speaks of its ports with the same messages, in its own family.
		if len(m.body) < unix.SizeofIfInfomsg || m.body[0] != unix.AF_UNSPEC {
			return 0
		}
		d := parseDevice(m.body)
		switch old := all[d.Index]; {
		case m.kind == unix.RTM_DELLINK:
			delete(all, d.Index)
		case d.MTU == 0: // a wireless event, which describes no link
			return 0
		case old != nil:
			d.Addrs = old.Addrs
			*old = d
		default:
			all[d.Index] = &d
		}
		return d.Index
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		index, prefix, usable := parseAddress(m.body)
		if d := all[index]; d != nil && prefix.IsValid() {
			d.setAddress(prefix, usable && m.kind == unix.RTM_NEWADDR)
			return index
		}
	}
	return 0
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

// parseDevice reads a struct ifinfomsg and its attributes.
func parseDevice(b []byte) device {
	const up = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
	flags := number(b[8:])
	d := device{Link: mroute.Link{
		Index:        mroute.IfIndex(number(b[4:])),
		Up:           flags&up == up,
		Loopback:     flags&unix.IFF_LOOPBACK != 0,
		PointToPoint: flags&unix.IFF_POINTOPOINT != 0,
	}}
	for kind, value := range attributes(b[unix.SizeofIfInfomsg:]) {
		switch kind {
		case unix.IFLA_IFNAME:
			d.Name = text(value)
		case unix.IFLA_MTU:
			d.MTU = int(number(value))
		case unix.IFLA_MASTER:
			d.master = mroute.IfIndex(number(value))
		case unix.IFLA_LINKINFO:
			if text(find(value, unix.IFLA_INFO_KIND)) == "vrf" {
				d.isVRF, d.Loopback = true, true
				d.table = number(find(find(value, unix.IFLA_INFO_DATA), unix.IFLA_VRF_TABLE))
			}
		}
	}
	return d
}

// parseAddress reads a struct ifaddrmsg and its attributes.
func parseAddress(b []byte) (index mroute.IfIndex, prefix netip.Prefix, usable bool) {
	if len(b) < unix.SizeofIfAddrmsg || b[0] != unix.AF_INET6 {
		return 0, prefix, false
	}
	own := find(b[unix.SizeofIfAddrmsg:], unix.IFA_LOCAL) // where IFA_ADDRESS is the peer's
	if own == nil {
		own = find(b[unix.SizeofIfAddrmsg:], unix.IFA_ADDRESS)
	}
	if addr := address(own); !addr.IsMulticast() { // "autojoin" lists a group as an address
		prefix = netip.PrefixFrom(addr, int(b[1]))
	}
	return mroute.IfIndex(number(b[4:])), prefix, b[2]&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0
}
