package netstate

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink/nl"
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
	object   uint32        // the nexthop object, if it has one
	from     netip.Prefix  // the sources that it holds for, unless it holds for all
	lifetime time.Duration // what is left: zero if it never expires, negative once it has
}

// parseRoute reads a route message, and appends its live next hops to hops.
func parseRoute(b []byte, hops *[]mroute.NextHop) (r route, ok bool) {
	msg := routeHeader(b)
	if msg == nil {
		return r, false
	}
	fields := attributesAfter(unix.SizeofRtMsg, b)
	r = route{
		prefix: netip.PrefixFrom(cmp.Or(fields.address(unix.RTA_DST), netip.IPv6Unspecified()), int(msg.Dst_len)).Masked(),
		table:  cmp.Or(fields.number(unix.RTA_TABLE), uint32(msg.Table)),
		kind:   msg.Type, protocol: msg.Protocol,
		from: netip.PrefixFrom(fields.address(unix.RTA_SRC), int(msg.Src_len)), lifetime: lifetime(fields.get(unix.RTA_CACHEINFO)),
		metric: fields.number(unix.RTA_PRIORITY), object: fields.number(attributeNexthopID),
	}
	hop := mroute.NextHop{IfIndex: mroute.IfIndex(fields.number(unix.RTA_OIF)), Gateway: fields.address(unix.RTA_GATEWAY)}
	*hops = appendLive(*hops, hop, msg.Flags)
	for rest := fields.get(unix.RTA_MULTIPATH); len(rest) >= unix.SizeofRtNexthop; {
		next := nl.DeserializeRtNexthop(rest).RtNexthop
		if next.Len < unix.SizeofRtNexthop || int(next.Len) > len(rest) {
			return r, false
		}
		gateway := attributesAfter(unix.SizeofRtNexthop, rest[:next.Len]).address(unix.RTA_GATEWAY)
		*hops = appendLive(*hops, mroute.NextHop{IfIndex: mroute.IfIndex(next.Ifindex), Gateway: gateway}, uint32(next.Flags))
		rest = rest[next.Len:]
	}
	return r, r.prefix.IsValid()
}

// lifetime reads rta_expires, the third field of a struct rta_cacheinfo.
func lifetime(info []byte) time.Duration {
	const tick = 10 * time.Millisecond // USER_HZ
	return time.Duration(int32(number(info[min(8, len(info)):]))) * tick
}

// routeHeader returns nil unless the message is about an entry of an IPv6 table.
func routeHeader(b []byte) *nl.RtMsg {
	if len(b) < unix.SizeofRtMsg {
		return nil
	}
	if msg := nl.DeserializeRtMsg(b); msg.Family == unix.AF_INET6 && msg.Flags&unix.RTM_F_CLONED == 0 {
		return msg
	}
	return nil
}

// parseRouteEvent reads the table and the prefixes, which the kernel puts first.
// Without a prefix, the event is of no concern.
func parseRouteEvent(event []byte) (r route) {
	const tableAt = unix.SizeofNlMsghdr + unix.SizeofRtMsg + unix.SizeofRtAttr
	const prefixAt, prefixSize = tableAt + 4 + unix.SizeofRtAttr, 16 + unix.SizeofRtAttr
	if len(event) < prefixAt+2*prefixSize {
		return r
	}
	msg := routeHeader(event[unix.SizeofNlMsghdr:])
	if msg == nil {
		return r
	}
	rest := event[prefixAt:]
	r.table, r.prefix = number(event[tableAt:]), netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	if msg.Dst_len > 0 {
		r.prefix, rest = netip.PrefixFrom(netip.AddrFrom16([16]byte(rest)), int(msg.Dst_len)).Masked(), rest[prefixSize:]
	}
	if msg.Src_len > 0 {
		r.from = netip.PrefixFrom(netip.AddrFrom16([16]byte(rest)), int(msg.Src_len))
	}
	return r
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
