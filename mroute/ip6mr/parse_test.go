package ip6mr

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

var flow = mroute.Flow{Source: netip.MustParseAddr("2001:db8::1"), Group: netip.MustParseAddr("ff0e::1")}

func FuzzUpcall(f *testing.F) {
	header := slices.Concat([]byte{0x60, 0, 0, 0, 0, 0, 59, 9}, flow.Source.AsSlice(), flow.Group.AsSlice())
	for kind := range uint8(5) {
		for _, m := range []mif{0, 1, maxMIFs} {
			f.Add(slices.Concat(sys.Bytes(&message{kind: kind, mif: m, source: flow.Source.As16(), group: flow.Group.As16()}), header))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p := &Plane{queue: upcall.NewQueue(), writer: -1}
		defer p.queue.Close()
		p.slots[1] = slot{state: claimed, index: 7, linkMTU: 1500}
		p.handle(data, arrival{index: 7})
		p.queue.Push(mroute.Upcall{}) // marks the end
		for batch := range p.Upcalls() {
			for _, u := range batch {
				if u.Kind == 0 {
					return
				}
				punted := u.Kind == mroute.Punted
				if !u.Routable() || punted == (u.In == 7) {
					t.Errorf("%x gives %+v", data, u)
				}
			}
		}
	})
}

func FuzzRoute(f *testing.F) {
	f.Add(slices.Concat(sys.Bytes(&unix.RtMsg{Family: familyIP6MR}),
		nl.NewRtAttr(unix.RTA_SRC, flow.Source.AsSlice()).Serialize(),
		nl.NewRtAttr(unix.RTA_DST, flow.Group.AsSlice()).Serialize(),
		nl.NewRtAttr(unix.RTA_MFC_STATS, make([]byte, 24)).Serialize(),
		nl.NewRtAttr(unix.RTA_MULTIPATH, make([]byte, 17)).Serialize()))
	f.Fuzz(func(t *testing.T, reply []byte) {
		if r, err := parseRoute(reply); err == nil && (!r.Source.Is6() || !r.Group.Is6() || len(r.out) > len(reply)/8) {
			t.Errorf("%x gives %+v", reply, r)
		}
	})
}
