package rawsock

import (
	"errors"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/labtest"
)

// expect checks that exactly the packet that was sent is the next to arrive.
func (e *end) expect(from <-chan []mroute.Packet, sent mroute.Packet) {
	e.t.Helper()
	sent.IfIndex = e.link.Index
	if got := take(e.t, from, 1); !reflect.DeepEqual(got, []mroute.Packet{sent}) {
		e.t.Errorf("got  %+v\nwant %+v", got, sent)
	}
}

// exchange sends each kind of PIM both ways, where an echo would show.
func exchange(a, b *end) {
	for _, way := range [][2]*end{{a, b}, {b, a}, {a, b}} {
		from, to := way[0], way[1]
		hello, join, unicast := from.pim(typeHello, 8, 1), from.pim(typeJoinPrune, 1200, 2), from.pim(15, 8, 3)
		unicast.Dst = to.linkLocal
		from.send(from.SendPIM, hello, join)
		to.expect(to.hellos, hello)
		to.expect(to.control, join)
		from.send(from.SendPIM, unicast)
		to.expect(to.control, unicast)
	}
}

func register(from, to *end) {
	p := from.pim(typeRegister, 1508, 0)
	p.IfIndex, p.Src, p.Dst, p.HopLimit, p.TrafficClass = 0, from.node.Addr(), to.node.Addr(), 9, 0xb9
	from.send(from.SendPIM, p)
	to.expect(to.registers, p)
}

func TestEachKindOfPIMHasItsChannel(t *testing.T) {
	a, b := pair(t)
	exchange(a, b)
	register(a, b)
	empty := a.pim(0, 8, 0)
	empty.Payload = []byte{}
	a.send(a.SendPIM, empty)
	b.expect(b.control, empty)
}

func TestTheFirstLargeRegisterCrossesANarrowPath(t *testing.T) {
	l := labtest.New(t)
	dr, middle, rp := l.Router("dr"), l.Router("middle"), l.Router("rp")
	l.Chain(dr, middle, rp)
	labtest.Must(t, l.Route(), rp.To(middle).Net.SetMTU(minimumMTU))
	from, to := open(t, dr, "to-middle", Options{}), open(t, rp, "to-middle", Options{})
	for _, size := range []int{1241, 1400, 1508, 1240, 2 * fragmentSize, 65535} {
		p := from.pim(typeRegister, size, 0)
		p.IfIndex, p.Src, p.Dst, p.HopLimit = 0, dr.Addr(), rp.Addr(), 0
		from.send(from.SendPIM, p)
		p.HopLimit = 63
		to.expect(to.registers, p)
	}
}

func TestGoodbyeFromARemovedAddress(t *testing.T) {
	a, b := pair(t)
	labtest.Must(t, a.node.DelAddr("to-b", "fe80::1/64"), a.node.DelAddr("to-b", "2001:db8:1::1/64"))
	a.send(a.SendPIM, a.pim(typeHello, 8, 0))
	b.expect(b.hellos, a.pim(typeHello, 8, 0))
}

func TestAFailedPacketDoesNotStopTheRest(t *testing.T) {
	a, b := pair(t)
	good := a.pim(typeJoinPrune, 8, 0)
	noLink, noSource, noRoute := good, good, good
	noLink.IfIndex, noSource.Src = 999, netip.Addr{}
	noRoute.IfIndex, noRoute.Src, noRoute.Dst = 0, a.node.Addr(), addr("2001:db8:f::1")
	failed, err := a.SendPIM([]mroute.Packet{good, noLink, good, noSource, good, noRoute, good})
	if failed != 3 || !errors.Is(err, unix.ENETUNREACH) {
		t.Errorf("%d failed: %v", failed, err)
	}
	take(t, b.control, 4)
}

func burst(t *testing.T, a, b *end) {
	var packets []mroute.Packet
	for i := range 4000 {
		packets = append(packets, a.pim(typeJoinPrune, 1460, i))
	}
	a.send(a.SendPIM, packets...)
	for _, p := range packets {
		clear(p.Payload)
	}
	seen := map[uint32]bool{}
	for _, p := range take(t, b.control, len(packets)) {
		seen[native.Uint32(p.Payload[4:])] = true
	}
	if len(seen) != len(packets) || a.Dropped() != (Dropped{}) || b.Dropped() != (Dropped{}) {
		t.Errorf("%d arrived; dropped %+v and %+v", len(seen), a.Dropped(), b.Dropped())
	}
}

func TestABurstWaitsForItsReader(t *testing.T) {
	a, b := pair(t)
	burst(t, a, b)
}

func TestABurstOfLargeRegisters(t *testing.T) {
	a, b := pair(t)
	register(a, b) // resolves the neighbor, for which only a few packets can wait
	p := a.pim(typeRegister, 1508, 0)
	p.IfIndex, p.Src, p.Dst = 0, a.node.Addr(), b.node.Addr()
	packets := slices.Repeat([]mroute.Packet{p}, 4000)
	packets[100].Dst = addr("2001:db8:f::1")
	if failed, err := a.SendPIM(packets); failed != 1 {
		t.Errorf("%d failed: %v", failed, err)
	}
	// On a slow machine the last ones outlast their second, which is no lack of room.
	taken := 0
	labtest.Eventually(t, "each has arrived or expired", func() bool {
		for {
			select {
			case batch := <-b.registers:
				taken += len(batch)
			case <-time.After(100 * time.Millisecond):
				return taken+int(b.Dropped().Expired) == len(packets)-1
			}
		}
	})
	if taken == 0 {
		t.Error("none arrived")
	}
}

func TestABurstWaitsForASlowLink(t *testing.T) {
	a, b := pair(t)
	run(t, a.node, "the tbf qdisc", "tc qdisc add dev to-b root tbf rate 20mbit burst 30k limit 150k")
	burst(t, a, b)
}

func TestAStalledLinkIsGivenUpAndCounted(t *testing.T) {
	a, _ := pair(t)
	run(t, a.node, "", "tc qdisc add dev to-b root pfifo limit 0")
	failed, _ := a.SendPIM(slices.Repeat([]mroute.Packet{a.pim(typeJoinPrune, 8, 0)}, maxBacklog+5))
	if failed != 5 {
		t.Errorf("%d failed at once", failed)
	}
	labtest.Eventually(t, "the count", func() bool { return a.Dropped().Unsent == maxBacklog })
}

func TestAFloodOfOneKindDropsNoOther(t *testing.T) {
	a, b := pair(t)
	const flood = 24_000
	a.send(a.SendPIM, slices.Repeat([]mroute.Packet{a.pim(typeHello, 1460, 0)}, flood)...)
	a.send(a.SendPIM, a.pim(typeJoinPrune, 8, 0))
	b.expect(b.control, a.pim(typeJoinPrune, 8, 0))
	register(a, b)
	if d := b.Dropped(); d.Hellos == 0 || d != (Dropped{Hellos: d.Hellos}) {
		t.Errorf("dropped %+v", d)
	}
}

func TestAThousandLinks(t *testing.T) {
	l := labtest.New(t)
	m, n := l.Router("a"), l.Node("b")
	for range labtest.Sized(1000, 250) { // with the guest's optmem_max, 250 need several sockets too
		l.Link(m, n)
	}
	labtest.Must(t, l.Route())
	a, b := open(t, m, "to-b", Options{}), open(t, n, "to-a", Options{})
	var hellos []mroute.Packet
	for i, port := range m.Ports {
		labtest.Must(t, m.Do(func() error { return a.Join(mroute.Link{Index: mroute.IfIndex(port.Index)}, true, true) }))
		hellos = append(hellos, b.pim(typeHello, 8, port.Index))
		hellos[i].IfIndex = mroute.IfIndex(n.Ports[i].Index)
	}
	b.send(b.SendPIM, hellos...)
	for _, p := range take(t, a.hellos, len(hellos)) {
		if want := native.Uint32(p.Payload[4:]); uint32(p.IfIndex) != want {
			t.Fatalf("came on link %d, want %d", p.IfIndex, want)
		}
	}
}

func TestLeavingRestoresTheLink(t *testing.T) {
	a, b := pair(t)
	held := func() int {
		groups, err := a.node.Run("cat", "/proc/net/igmp6")
		labtest.Must(t, err)
		link, err := a.node.Netlink.LinkByName("to-b")
		labtest.Must(t, err)
		return link.Attrs().Allmulti + strings.Count(groups, "ff02000000000000000000000000000d") + strings.Count(groups, "ff020000000000000000000000000016")
	}
	joined := held()
	labtest.Must(t, a.Join(a.link, true, true), a.Leave(a.link.Index))
	if left := held(); joined < 2 || left != 0 {
		t.Errorf("held %d, then %d", joined, left)
	}
	labtest.Must(t, a.node.Netlink.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(a.link.Index)}}), b.Leave(b.link.Index))
	if err := b.Join(b.link, true, false); !errors.Is(err, unix.ENODEV) {
		t.Errorf("joining a deleted link: %v", err)
	}
}

func TestOpenNamesWhatIsMissing(t *testing.T) {
	n, _ := nodes(t)
	err := n.Do(func() error { _, err := Open(Options{VRF: "red"}); return err })
	if err == nil || !strings.Contains(err.Error(), `no VRF device named "red"`) {
		t.Errorf("without the VRF: %v", err)
	}
	err = n.Do(func() error {
		header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		var full [2]unix.CapUserData
		labtest.Must(t, unix.Capget(&header, &full[0]))
		less := full
		less[0].Effective &^= 1 << unix.CAP_NET_RAW
		labtest.Must(t, unix.Capset(&header, &less[0])) // of this thread alone
		defer func() { labtest.Must(t, unix.Capset(&header, &full[0])) }()
		_, err := Open(Options{})
		return err
	})
	if !errors.Is(err, os.ErrPermission) || !strings.Contains(err.Error(), "CAP_NET_RAW") {
		t.Errorf("without the privilege: %v", err)
	}
}
