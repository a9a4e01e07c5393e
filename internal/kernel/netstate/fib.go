package netstate

import (
	"cmp"
	"errors"
	"net/netip"
	"sync/atomic"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const (
	sizeofNhmsg      = 8
	sizeofNexthopGrp = 8
)

// fib asks the kernel for routes: two system calls each.
type fib struct {
	conn *lookupConn
	vrf  mroute.IfIndex

	nexthops      map[uint32][]mroute.NextHop // the objects met since the last change to any
	nexthopsStale atomic.Bool
}

// match returns the entry that the kernel would use for a packet from sender to
// addr, or the zero route, and appends its live next hops.
func (f *fib) match(addr netip.Addr, from sender, hops *[]mroute.NextHop) (route, error) {
	msg := routeMsg()
	msg.Dst_len, msg.Flags = 128, unix.RTM_F_FIB_MATCH
	query := request(unix.RTM_GETROUTE, 0, msg, nl.NewRtAttr(unix.RTA_DST, addr.AsSlice()))
	if from.addr.IsValid() {
		msg.Src_len = 128
		query.AddData(nl.NewRtAttr(unix.RTA_SRC, from.addr.AsSlice()))
	}
	if from.in != 0 {
		query.AddData(numberAttr(unix.RTA_IIF, uint32(from.in)))
	} else if out := cmp.Or(from.out, f.vrf); out != 0 {
		query.AddData(numberAttr(unix.RTA_OIF, uint32(out)))
	}
	reply, err := f.conn.get(query)
	if err != nil {
		if noRoute(err) {
			err = nil
		}
		return route{}, err
	}
	before := len(*hops)
	r, ok := parseRoute(reply, hops)
	switch {
	case !ok:
		return route{}, errMalformed
	case r.kind != unix.RTN_UNICAST && !r.local():
		*hops = (*hops)[:before]
		return route{}, nil
	case r.object != 0 && len(*hops) == before: // nexthop_compat_mode is 0
		return r, f.appendObject(r.object, hops)
	}
	return r, nil
}

// noRoute knows the kernel's words for no entry, and for an unreachable,
// prohibit, blackhole or throw one.
func noRoute(err error) bool {
	r, _ := errors.AsType[refusal](err)
	switch unix.Errno(r) {
	case unix.ENETUNREACH, unix.EHOSTUNREACH, unix.EACCES, unix.EINVAL, unix.EAGAIN:
		return true
	}
	return false
}

// appendObject appends the live next hops of a nexthop object or group.
func (f *fib) appendObject(id uint32, hops *[]mroute.NextHop) error {
	if f.nexthopsStale.Swap(false) || f.nexthops == nil {
		f.nexthops = map[uint32][]mroute.NextHop{}
	}
	found, known := f.nexthops[id]
	if !known {
		var err error
		if found, err = f.readObject(id); err != nil {
			return err
		}
		f.nexthops[id] = found
	}
	*hops = append(*hops, found...)
	return nil
}

func (f *fib) readObject(id uint32) ([]mroute.NextHop, error) {
	hops, members, err := f.getObject(id)
	for i := 0; i < len(members) && err == nil; i++ { // groups do not nest
		var more []mroute.NextHop
		more, _, err = f.getObject(members[i])
		hops = append(hops, more...)
	}
	return hops, err
}

func (f *fib) getObject(id uint32) (hops []mroute.NextHop, members []uint32, err error) {
	query := request(unix.RTM_GETNEXTHOP, 0)
	query.AddRawData(append(make([]byte, sizeofNhmsg), numberAttr(unix.NHA_ID, id).Serialize()...))
	reply, err := f.conn.get(query)
	if errors.Is(err, refusal(unix.ENOENT)) { // deleted just now; a Change is on its way
		return nil, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}
	hops, members = parseObject(reply)
	return hops, members, nil
}

// parseObject reads a struct nhmsg and its attributes.
func parseObject(b []byte) (hops []mroute.NextHop, members []uint32) {
	if len(b) < sizeofNhmsg {
		return nil, nil
	}
	fields := attributesAfter(sizeofNhmsg, b)
	for group := fields.get(unix.NHA_GROUP); len(group) >= sizeofNexthopGrp; group = group[sizeofNexthopGrp:] {
		members = append(members, number(group))
	}
	hop := mroute.NextHop{IfIndex: mroute.IfIndex(fields.number(unix.NHA_OIF)), Gateway: fields.address(unix.NHA_GATEWAY)}
	return appendLive(nil, hop, number(b[4:])), members
}
