package netstate

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// Not in x/sys.
const (
	attributeNexthopID = 30 // RTA_NH_ID
	protocolFRRRIPng   = 190
	protocolFRRStatic  = 196
)

// route is one entry of a kernel table.
type route struct {
	prefix   netip.Prefix
	table    uint32
	kind     uint8 // RTN_UNICAST and so on
	protocol uint8
	metric   uint32
	object   uint32 // the nexthop object, if it has one
	sourced  bool   // it holds for some sources only
}

// parseRoute reads a struct rtmsg and its attributes. It appends the live next
// hops to hops, unless that is nil.
func parseRoute(b []byte, hops *[]mroute.NextHop) (r route, ok bool) {
	if len(b) < unix.SizeofRtMsg || b[0] != unix.AF_INET6 || number(b[8:])&unix.RTM_F_CLONED != 0 {
		return r, false
	}
	r = route{table: uint32(b[4]), protocol: b[5], kind: b[7], sourced: b[2] != 0}
	destination := netip.IPv6Unspecified()
	var hop mroute.NextHop
	var multipath []byte
	for kind, value := range attributes(b[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_TABLE:
			r.table = number(value)
		case unix.RTA_DST:
			destination = address(value)
		case unix.RTA_PRIORITY:
			r.metric = number(value)
		case attributeNexthopID:
			r.object = number(value)
		case unix.RTA_OIF:
			hop.IfIndex = mroute.IfIndex(number(value))
		case unix.RTA_GATEWAY:
			hop.Gateway = address(value)
		case unix.RTA_MULTIPATH:
			multipath = value
		}
	}
	if hops != nil {
		*hops = appendLive(*hops, hop, number(b[8:]))
		for next := range records(multipath, unix.SizeofRtNexthop) {
			gateway := address(find(next[unix.SizeofRtNexthop:], unix.RTA_GATEWAY))
			*hops = appendLive(*hops, mroute.NextHop{IfIndex: mroute.IfIndex(number(next[4:])), Gateway: gateway}, uint32(next[2]))
		}
	}
	r.prefix = netip.PrefixFrom(destination, int(b[1])).Masked()
	return r, r.prefix.IsValid()
}

func appendLive(hops []mroute.NextHop, hop mroute.NextHop, flags uint32) []mroute.NextHop {
	if hop.IfIndex == 0 || flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0 {
		return hops
	}
	return append(hops, hop)
}

func (r route) local() bool { return r.kind == unix.RTN_LOCAL || r.kind == unix.RTN_ANYCAST }

// routable tells whether an address can have a route that means anything
// without a link to go with it.
func routable(addr netip.Addr) bool {
	return addr.Is6() && !addr.IsMulticast() && !addr.IsLinkLocalUnicast()
}

// The administrative distances that routers customarily give each protocol.
const (
	preferenceConnected = 0
	preferenceStatic    = 1
	preferenceUnknown   = 101
)

func (r route) preference() uint32 {
	switch r.protocol {
	case unix.RTPROT_KERNEL:
		return preferenceConnected
	case unix.RTPROT_BOOT, unix.RTPROT_STATIC, unix.RTPROT_RA, unix.RTPROT_DHCP, protocolFRRStatic:
		return preferenceStatic
	case unix.RTPROT_BGP:
		return 20
	case unix.RTPROT_EIGRP:
		return 90
	case unix.RTPROT_BABEL:
		return 100
	case unix.RTPROT_OSPF:
		return 110
	case unix.RTPROT_ISIS:
		return 115
	case unix.RTPROT_RIP, protocolFRRRIPng:
		return 120
	}
	return preferenceUnknown
}
