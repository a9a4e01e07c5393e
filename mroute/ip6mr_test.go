package mroute_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/internal/base/checksum"
	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/ip6mr"
	"pimd/test/must"
)

func TestIP6MRNamesTheMissingKernelOption(t *testing.T) {
	newRig(t, bpfKind, 0)
	_, missing := os.Stat("/proc/net/ip6_mr_vif")
	err := ip6mr.Available()
	if (err == nil) != (missing == nil) {
		t.Fatalf("Available says %v, and /proc says %v", err, missing)
	}
	if text := fmt.Sprint(err); err != nil && (!strings.Contains(text, "CONFIG_IPV6_MROUTE") || !strings.Contains(text, `dataplane = "bpf"`)) {
		t.Error(err)
	}
}

func TestIP6MRReusesSlotsSafely(t *testing.T) {
	r := newRig(t, ip6mrKind, ip6mr.MaxInterfaces)
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b, c}, Punt: true}, mroute.Entry{Flow: nthFlow(1), In: b, Out: ifs{c}})
	for leaving := b; len(r.links) < 35; {
		link := r.addLink()
		r.awaitAddress(link.Index)
		if err := r.AddInterface(link); !errors.Is(err, mroute.ErrNoRoom) || !strings.Contains(err.Error(), link.Name) {
			t.Fatalf("one too many: %v", err)
		}
		check(t, r.RemoveInterface(leaving), r.AddInterface(link))
		r.send(a, flow, 1)
		r.inject(link.Index, sys.EtherTypeIPv6, packetOf(nthFlow(1), 2))
		r.expect(delivery{c: {1}})
		r.expectEntries(mroute.Entry{Flow: flow, In: a, Out: ifs{c}, Punt: true}, mroute.Entry{Flow: nthFlow(1), Out: ifs{c}})
		leaving = link.Index
	}
}

// meddler is another program's socket.
type meddler struct {
	*rig
	fd int
}

func (r *rig) meddler() meddler {
	return meddler{r, r.socket(unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_ICMPV6)}
}

const mrtInit, mrtDone, mrtAddMIF, mrtFlush = 200, 201, 202, 212

func (m meddler) addMIF(slot uint16, index mroute.IfIndex) {
	control := [6]uint16{slot, 0, uint16(index)}
	check(m.t, unix.SetsockoptString(m.fd, unix.IPPROTO_IPV6, mrtAddMIF, string(sys.Bytes(&control))))
}

func TestIP6MRCopesWithOtherPrograms(t *testing.T) {
	r := newRig(t, ip6mrKind, 3)
	entry := mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true}
	works := func() {
		t.Helper()
		r.set(entry)
		r.send(a, flow, 1)
		r.expect(delivery{b: {1}})
		r.expectUpcalls(punted(1))
		r.expectEntries(entry)
	}
	m := r.meddler()
	r.option(m.fd, mrtFlush, 0xf)
	m.addMIF(2, c)
	m.addMIF(9, a)
	check(t, r.Maintain())
	works()

	check(t, r.Close())
	m.addMIF(0, b)
	m.addMIF(2, c)
	r.option(m.fd, mrtInit, 1)
	if _, err := r.kind.open(nil); !errors.Is(err, mroute.ErrInUse) || !errors.Is(r.kind.purge(nil), mroute.ErrInUse) {
		t.Errorf("beside another router: %v", err)
	}
	r.option(m.fd, mrtDone, 0)
	r.reopen(nil)
	m.addMIF(1, c)
	check(t, r.AddInterface(r.links[0]), r.AddInterface(r.links[1]))
	works()
}

func TestIP6MRKernelOpensNoRegister(t *testing.T) {
	r := newRig(t, ip6mrKind, 2)
	r.run("ip", "address add 2001:db8::2/64 dev r101")
	outer := flowOf("2001:db8::1", "2001:db8::2")
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
	pim := r.socket(unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_PIM)
	for _, inner := range []mroute.Flow{flow, nthFlow(1)} {
		register := []byte{0x21, 0, 0, 0, 0, 0, 0, 0}
		binary.BigEndian.PutUint16(register[2:], checksum.Pseudo(outer.Source, outer.Group, unix.IPPROTO_PIM, register))
		r.inject(a, sys.EtherTypeIPv6, slices.Concat([]byte{0x60, 0, 0, 0, 0, 60, unix.IPPROTO_PIM, 9},
			outer.Source.AsSlice(), outer.Group.AsSlice(), register, packetOf(inner, 1)))
		check(t, readable(pim))
		must.Value(unix.Read(pim, make([]byte, 100)))
	}
	r.expect(delivery{})
	if stats, waiting := must.Value(r.Stats(flow)), unresolved(); stats != (mroute.Stats{}) || waiting != 0 {
		t.Errorf("counted %+v, and %d flows wait", stats, waiting)
	}
	r.expectUpcalls()
}

func cache() string { return string(must.Value(os.ReadFile("/proc/thread-self/net/ip6_mr_cache"))) }

func unresolved() int { return strings.Count(cache(), " -1 ") }

func TestIP6MRLinkLocalSourcesDoNotPileUp(t *testing.T) {
	r := newRig(t, ip6mrKind, 1)
	for n := range 1500 {
		r.send(a, mroute.Flow{Source: allNodes.Source, Group: nthFlow(n).Group}, n)
	}
	r.expectUpcalls()
	if waiting, dropped := unresolved(), strings.Count(cache(), "fe80:"); waiting != 0 || dropped > 1024 {
		t.Errorf("%d flows wait, and %d have drop entries", waiting, dropped)
	}
	if check(t, r.Maintain()); strings.Contains(cache(), "fe80:") {
		t.Error("some outlast Maintain")
	}
}

func TestEachVRFHasItsOwnPlane(t *testing.T) {
	ip6mrKind.require(t) // kernels without it tend to lack VRFs as well
	onEachPlane(t, 4, func(t *testing.T, r *rig) {
		red, entry := r.inVRF(c, d), mroute.Entry{Flow: flow, In: c, Out: ifs{d}}
		check(t, red.Set(entry), red.Detach())
		red.reopen(nil)
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
		r.send(a, flow, 1)
		r.send(c, flow, 2)
		r.expect(delivery{b: {1}, d: {2}})
		if got := must.Value(red.Entries()); len(got) != 1 || !got[0].Equal(entry) || must.Value(red.Stats(flow)).Packets != 1 {
			t.Errorf("the VRF holds %s", firstEntries(got))
		}

		red.set(mroute.Entry{Flow: flow, In: d, AltIn: c})
		r.send(c, flow, 3)
		if u := red.collect(func(mroute.Upcall) bool { return true }); len(u) != 1 || u[0].Kind != mroute.OnAltIn || u[0].In != c {
			t.Errorf("upcalls in the VRF: %s", describe(u))
		}
		check(t, red.Send(packetOf(flow, 4), ifs{c, d}, ifs{d}))
		r.expect(delivery{c: {4}, d: {4}})
		r.expectUpcalls()
	})
}

func TestIP6MRInheritsTheReleasedSocket(t *testing.T) {
	const releasedNote = 0x70696d01
	r := newRig(t, ip6mrKind, 2)
	entry := mroute.Entry{Flow: flow, In: a, Out: ifs{b}}
	r.set(entry)
	stored, s := r.store(), r.stream()
	fd := must.Value(sys.Duplicate(stored[0]))
	defer unix.Close(fd)
	check(t, r.Detach(), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, releasedNote))
	r.start(stored)
	s.flowOn()
	sent := s.stop()
	expectEachOnce(t, r.delivered()[b], sent)
	r.expectEntries(entry)
}
