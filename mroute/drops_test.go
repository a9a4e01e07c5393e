package mroute_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/upcall"
)

// expectDrop waits for a drop, and allows no other.
func (r *rig) expectDrop(want mroute.Drop) {
	r.t.Helper()
	var got []mroute.Drop
	eventually(r.t, "a drop", func() bool { got = r.Drops(); return len(got) > 0 })
	if len(got) != 1 || got[0] != want {
		r.t.Errorf("dropped %+v, want %+v", got, want)
	}
}

// dropsWhile repeats send until there are drops.
func (r *rig) dropsWhile(send func()) (drops []mroute.Drop) {
	r.t.Helper()
	eventually(r.t, "a drop", func() bool {
		send()
		time.Sleep(20 * time.Millisecond) // sets the rate
		drops = r.Drops()
		return len(drops) > 0
	})
	return drops
}

// awaitTooBig returns the MTU in a Packet Too Big, and the numbers that were forwarded until then.
func (r *rig) awaitTooBig() (mtu int, got delivery) {
	got = delivery{}
	eventually(r.t, "Packet Too Big", func() bool {
		for _, f := range r.captured() {
			if p := f.packet; upcall.FlowOf(p) == flow {
				got[f.on] = append(got[f.on], numberOf(p))
			} else if p[6] == unix.IPPROTO_ICMPV6 && p[40] == 2 && len(p) == 1280 && upcall.FlowOf(p[48:]) == flow {
				mtu = int(binary.BigEndian.Uint32(p[44:]))
			}
		}
		return mtu != 0
	})
	return mtu, got
}

func TestPacketAboveTheMTUIsAnswered(t *testing.T) {
	for name, narrow := range map[string]func(*rig){
		"link": func(r *rig) {
			r.run("ip", "link set r102 mtu 1300")
			check(r.t, r.AddInterface(mroute.Link{Index: b, Name: "r102", MTU: 1300}))
		},
		"sysctl": func(r *rig) {
			setOption(r.t, "r102", "mtu", "1300")
			check(r.t, r.Maintain())
		},
	} {
		for _, relayed := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/relayed=%t", name, relayed), func(t *testing.T) {
				onEachPlane(t, 3, func(_ *testing.T, r *rig) { narrow(r); testTooBig(r, relayed) })
			})
		}
	}
}

func testTooBig(r *rig, relayed bool) {
	// The way back to the source is not the one that its packets come by.
	r.run("ip", "address add 2001:db8::2/64 dev r103")
	r.inWorld(func() { r.run("ip", "address add 2001:db8::1/64 dev w103") })
	if !relayed {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b, c}})
	}
	for _, size := range []int{1300, 1301} {
		check(r.t, sendFrom(r.sender, r.far[a], flow, dataPort, payload(size, size-headers)))
	}
	for _, u := range r.upcalls() {
		check(r.t, r.Send(u.Packet, ifs{b, c}, nil))
	}
	if mtu, got := r.awaitTooBig(); mtu != 1300 || !slices.Equal(got[b], []int{1300}) || !slices.Equal(got[c], []int{1300, 1301}) {
		r.t.Errorf("forwarded %v, and told of an MTU of %d", got, mtu)
	}
	r.expectDrop(mroute.Drop{Cause: mroute.TooBig, Flow: flow, IfIndex: b, Packets: 1, MTU: 1300})
}

// Each datagram is 8 bytes too long: by its options, where the kernel segments such sends.
func TestBatchIsTooBigByItsDatagrams(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		setOption(t, "r102", "mtu", "1300")
		check(t, r.Maintain(), unix.SetsockoptString(r.sender, unix.IPPROTO_IPV6, unix.IPV6_DSTOPTS, "\x00\x00\x01\x04\x00\x00\x00\x00"))
		size := 1300 - headers
		check(t, unix.SetsockoptInt(r.sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 4))
		if errors.Is(sendFrom(r.sender, r.far[a], nthFlow(1), dataPort, payload(0, 8)), unix.EIO) {
			check(t, unix.SetsockoptString(r.sender, unix.IPPROTO_IPV6, unix.IPV6_DSTOPTS, ""))
			size += 8
		}
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
		check(t, unix.SetsockoptInt(r.sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, size))
		// ip6mr would forward a shorter last datagram, and then cannot name the flow.
		drops := r.dropsWhile(func() { check(t, sendFrom(r.sender, r.far[a], flow, dataPort, payload(0, 4*size))) })
		if d := drops[0]; len(drops) != 1 || d.Cause != mroute.TooBig || d.Flow != flow || d.IfIndex != b {
			t.Errorf("dropped %+v", drops)
		}
	})
}

func TestIP6MRNamesTheFlowThatNetfilterDrops(t *testing.T) {
	for _, hook := range []string{"forward", "postrouting"} {
		t.Run(hook, func(t *testing.T) {
			r := newRig(t, ip6mrKind, 3)
			r.nft(fmt.Sprintf("table ip6 t { chain c { type filter hook %s priority 0; oif r102 ip6 daddr %s drop; }; }", hook, flow.Group))
			r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b, c}}, mroute.Entry{Flow: nthFlow(1), In: a, Out: ifs{b, c}})
			for range 2 {
				drops := r.dropsWhile(func() { r.send(a, flow, 1); r.send(a, nthFlow(1), upTo(10)...) })
				if d := drops[0]; len(drops) != 1 || d.Cause != mroute.Filtered || d.Flow != flow || d.IfIndex != b || d.Packets == 0 {
					t.Errorf("dropped %+v", drops)
				}
			}
		})
	}
}

func TestIP6MRReportsOnlyAHopLimitThatStaysTooLow(t *testing.T) {
	r := newRig(t, ip6mrKind, 2)
	r.nft(fmt.Sprintf("table ip6 t { chain c { type filter hook prerouting priority 0; ip6 daddr != %s ip6 daddr ff1e::/16 ip6 hoplimit set 9; }; }", nthFlow(0).Group))
	low, raised := nthFlow(0), []mroute.Flow{nthFlow(1), nthFlow(2), nthFlow(3)}
	r.set(mroute.Entry{Flow: low, In: a, Out: ifs{b}}, mroute.Entry{Flow: raised[0], In: a, Out: ifs{b}}, mroute.Entry{Flow: raised[1], In: a, Punt: true})
	r.option(r.sender, unix.IPV6_MULTICAST_HOPS, 1)
	flows, reports := append(raised, low), 0
	eventually(t, "reports", func() bool {
		for _, f := range flows {
			r.send(a, f, 1)
		}
		for _, u := range <-r.Upcalls() {
			if u.Kind == mroute.HopLimitExceeded {
				if reports++; u.Flow != low || u.In != a {
					t.Fatalf("%v is reported on %d", u.Flow, u.In)
				}
			}
		}
		time.Sleep(20 * time.Millisecond) // sets the rate
		return reports >= 3
	})
}
