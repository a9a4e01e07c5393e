package ip6mr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

const clockTick = 10 * time.Millisecond // USER_HZ

// route is an entry as netlink tells it. MIFs that no longer exist are left out.
type route struct {
	mroute.Flow
	table      uint32
	unresolved bool
	in         mroute.IfIndex
	out        []mroute.IfIndex // in the order of their MIFs
	// Unlike mroute.Stats, packets and bytes include the wrong ones.
	packets, bytes, wrong uint64
	idle                  time.Duration
}

// routeReader reads one table.
type routeReader struct {
	sockets map[int]*nl.SocketHandle
	table   uint32
}

func openRouteReader(undo *sys.Undo, table uint32) (*routeReader, error) {
	s, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	undo.Add(func() error { s.Close(); return nil })
	return &routeReader{map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: s}}, table}, nil
}

func (r *routeReader) request(flags int, prefixLength uint8) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, flags)
	request.Sockets = r.sockets
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: familyIP6MR, Src_len: prefixLength, Dst_len: prefixLength}})
	return request
}

func (r *routeReader) get(flow mroute.Flow) (route, error) {
	source, group := flow.Source.As16(), flow.Group.As16()
	request := r.request(0, 128)
	request.AddData(nl.NewRtAttr(unix.RTA_SRC, source[:]))
	request.AddData(nl.NewRtAttr(unix.RTA_DST, group[:]))
	request.AddData(nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(r.table)))
	replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE)
	switch {
	case errors.Is(err, unix.ENOENT), err == nil && len(replies) == 0:
		return route{}, mroute.ErrNoEntry
	case errors.Is(err, unix.EOPNOTSUPP):
		return route{}, fmt.Errorf("reading an entry needs Linux 6.1 or later: %w", err)
	case err != nil:
		return route{}, err
	}
	return parseRoute(replies[0])
}

// dump leaves out the flows whose first packets wait for an entry.
func (r *routeReader) dump(visit func(route)) error {
	var malformed error
	err := r.request(unix.NLM_F_DUMP, 0).ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(reply []byte) bool {
		if found, err := parseRoute(reply); err != nil {
			malformed = err
		} else if found.table == r.table && !found.unresolved {
			visit(found)
		}
		return true
	})
	return errors.Join(err, malformed)
}

var errMalformed = errors.New("malformed multicast route from netlink")

func parseRoute(reply []byte) (r route, err error) {
	var header unix.RtMsg
	if copy(sys.Bytes(&header), reply) < unix.SizeofRtMsg || header.Family != familyIP6MR {
		return r, errMalformed
	}
	r.unresolved = header.Flags&unix.RTNH_F_UNRESOLVED != 0
	for rest := reply[unix.SizeofRtMsg:]; len(rest) >= unix.SizeofRtAttr; {
		length := int(binary.NativeEndian.Uint16(rest))
		if length < unix.SizeofRtAttr || length > len(rest) {
			return r, errMalformed
		}
		r.take(binary.NativeEndian.Uint16(rest[2:])&nl.NLA_TYPE_MASK, rest[unix.SizeofRtAttr:length])
		rest = rest[min(len(rest), (length+3)&^3):]
	}
	if !r.Source.IsValid() || !r.Group.IsValid() {
		return r, errMalformed
	}
	return r, nil
}

func (r *route) take(attribute uint16, value []byte) {
	native := binary.NativeEndian
	switch size := len(value); {
	case attribute == unix.RTA_SRC && size == 16:
		r.Source = netip.AddrFrom16([16]byte(value))
	case attribute == unix.RTA_DST && size == 16:
		r.Group = netip.AddrFrom16([16]byte(value))
	case attribute == unix.RTA_TABLE && size == 4:
		r.table = native.Uint32(value)
	case attribute == unix.RTA_IIF && size == 4:
		r.in = mroute.IfIndex(native.Uint32(value))
	case attribute == unix.RTA_EXPIRES && size == 8:
		r.idle = time.Duration(native.Uint64(value)) * clockTick
	case attribute == unix.RTA_MFC_STATS && size >= 24:
		r.packets, r.bytes, r.wrong = native.Uint64(value), native.Uint64(value[8:]), native.Uint64(value[16:])
	case attribute == unix.RTA_MULTIPATH:
		for ; len(value) >= unix.SizeofRtNexthop; value = value[unix.SizeofRtNexthop:] {
			r.out = append(r.out, mroute.IfIndex(native.Uint32(value[4:])))
		}
	}
}
