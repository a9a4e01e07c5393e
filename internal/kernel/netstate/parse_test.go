package netstate

import (
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

func appendAttribute(b []byte, kind int, value []byte) []byte {
	return append(b, nl.NewRtAttr(kind, value).Serialize()...)
}

func datagram(kind uint16, header []byte, fields []byte) []byte {
	b := binary.NativeEndian.AppendUint32(nil, uint32(unix.SizeofNlMsghdr+len(header)+len(fields)))
	return slices.Concat(binary.NativeEndian.AppendUint16(b, kind), make([]byte, 10), header, fields)
}

func routeDatagram() []byte {
	hop := binary.NativeEndian.AppendUint32(append(binary.NativeEndian.AppendUint16(nil, 28), 0, 0), 7)
	hop = appendAttribute(hop, unix.RTA_GATEWAY, addr("fe80::2").AsSlice())
	fields := appendAttribute(numberAttr(unix.RTA_TABLE, 254).Serialize(), unix.RTA_DST, addr("2001:db8::").AsSlice())
	return datagram(unix.RTM_NEWROUTE, []byte{unix.AF_INET6, 32, 11: 0}, appendAttribute(fields, unix.RTA_MULTIPATH, slices.Repeat(hop, 9)))
}

func TestARouteEventNeedsOnlyItsStartAndNoMemory(t *testing.T) {
	var s State
	event, prefixes := routeDatagram()[:routeEventSize], make([]netip.Prefix, 0, 1)
	n := testing.AllocsPerRun(100, func() {
		prefixes = s.routeEvent(event, prefixes[:0])
	})
	if n != 0 || !slices.Equal(prefixes, []netip.Prefix{prefix("2001:db8::/32")}) {
		t.Errorf("%v allocations for %v", n, prefixes)
	}
}

func TestChangesMerge(t *testing.T) {
	m := mailbox{box: make(chan Change, 1)}
	p := []netip.Prefix{prefix("2001:db8::/32")}
	m.post(Change{Links: []mroute.Link{{Index: 3, MTU: 1}, {Index: 2}}, Removed: []mroute.IfIndex{4}, Prefixes: p})
	m.post(Change{Links: []mroute.Link{{Index: 4}, {Index: 3, MTU: 2}}, Removed: []mroute.IfIndex{2}})
	want := Change{Links: []mroute.Link{{Index: 3, MTU: 2}, {Index: 4}}, Removed: []mroute.IfIndex{2, 4}, Prefixes: p}
	if got := <-m.box; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for range maxPrefixes + 2 {
		m.post(Change{Prefixes: p})
	}
	if got := <-m.box; !reflect.DeepEqual(got, Change{AllRoutes: true}) {
		t.Errorf("too many prefixes gave %d, AllRoutes %v", len(got.Prefixes), got.AllRoutes)
	}
}

func FuzzNetlink(f *testing.F) {
	f.Add(routeDatagram())
	f.Add(datagram(unix.RTM_NEWADDR, []byte{unix.AF_INET6, 64, 4: 1, 7: 0}, appendAttribute(nil, unix.IFA_ADDRESS, addr("fe80::1").AsSlice())))
	f.Add(datagram(unix.RTM_NEWNEXTHOP, make([]byte, sizeofNhmsg), appendAttribute(nil, unix.NHA_GROUP, make([]byte, 16))))
	f.Fuzz(func(t *testing.T, data []byte) {
		var s State
		s.policy.selectors = map[selector]bool{}
		s.links.init(0, devices{1: {Link: mroute.Link{Index: 1}}})
		s.routeEvent(data, nil)
		messages, _ := syscall.ParseNetlinkMessage(data)
		for _, m := range messages {
			s.links.update(s.links.all.applyAddress(m.Data, m.Header.Type == unix.RTM_NEWADDR), &Change{})
			s.policy.addRule(m.Data)
			hops, _ := parseObject(m.Data)
			if r, ok := parseRoute(m.Data, &hops); ok && (!r.prefix.Addr().Is6() || r.prefix != r.prefix.Masked()) {
				t.Errorf("prefix %v", r.prefix)
			}
			if slices.ContainsFunc(hops, func(h mroute.NextHop) bool { return h.IfIndex == 0 }) {
				t.Errorf("next hops %v", hops)
			}
		}
		for _, link := range s.links.list() {
			for i, p := range link.Addrs {
				if !p.IsValid() || i > 0 && !link.Addrs[i-1].Addr().Less(p.Addr()) {
					t.Errorf("addresses %v", link.Addrs)
				}
			}
		}
	})
}
