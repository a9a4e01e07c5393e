package mroute_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"pimd/mroute"
	"pimd/mroute/bpf"
	"pimd/mroute/internal/sys"
	"pimd/test/must"
)

// keptMap opens one of the plane's maps, as another program might.
func (r *rig) keptMap(name string) *ebpf.Map {
	for _, file := range r.store() {
		m := must.Value(ebpf.NewMapFromFD(must.Value(sys.Duplicate(file))))
		r.t.Cleanup(func() { m.Close() })
		if must.Value(m.Info()).Name == name {
			return m
		}
	}
	panic("no map " + name)
}

func TestBPFLapsesWithoutMaintain(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
	check(t, r.plane.(*bpf.Plane).SetLapse(50*time.Millisecond))
	flows := func() bool { r.send(a, flow, 1); return len(r.forwarded()) > 0 }
	eventually(t, "forwarding to lapse", func() bool { return !flows() })
	eventually(t, "forwarding to resume", func() bool { check(t, r.Maintain()); return flows() })
	check(t, r.Detach())
	eventually(t, "forwarding to lapse again", func() bool { return !flows() })
	r.start(nil)
}

func TestBPFLosesNothingWithoutSystemd(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
	check(t, r.Detach())
	s := r.stream()
	r.start(nil)
	s.flowOn()
	sent := s.stop()
	expectEachOnce(t, r.delivered()[b], sent)
	if upcalls := r.upcalls(); len(upcalls) != len(sent) {
		t.Errorf("%d of %d were punted", len(upcalls), len(sent))
	}
}

func TestBPFReplacesWhatItCannotAdopt(t *testing.T) {
	r := newRig(t, bpfKind, 3)
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
	stored := r.store()
	check(t, r.keptMap("pimd_cells").Put(uint32(0), uint64(999)), r.Detach())
	r.start(stored)
	r.expectEntries()

	r.set(mroute.Entry{Flow: flow, In: c, Out: ifs{b}})
	check(t, r.Detach())
	failure, kill := r.spawn(nil, bpfKind.allBut("")...) // which may not look the maps up
	r.send(c, flow, 1)
	r.expect(delivery{})
	kill()
	r.reopen(nil)
	r.expectEntries(mroute.Entry{Flow: nthFlow(1), In: b})
	if check(t, r.Close()); failure+r.traces() != "" {
		t.Errorf("failure %q, and traces:\n%s", failure, r.traces())
	}
}

func TestBPFSetRearmsWrongInterface(t *testing.T) {
	r := newRig(t, bpfKind, 3)
	for _, in := range []mroute.IfIndex{a, b} {
		r.set(mroute.Entry{Flow: flow, In: in})
		r.send(c, flow, 1)
		r.expectUpcalls(mroute.Upcall{Kind: mroute.WrongInterface, Flow: flow, In: c})
	}
}

func TestBPFLeavesOthersAlone(t *testing.T) {
	r := newRig(t, bpfKind, 4)
	check(t, r.Close())
	foreign := func(link string, priority int) string {
		return fmt.Sprintf("filter add dev %s ingress priority %d protocol ip u32 match u32 0 0 flowid 1:1", link, priority)
	}
	state := func() string {
		return r.run("ip", "link show") + r.run("tc", "qdisc show", "filter show dev r101 ingress", "filter show dev r102 ingress")
	}
	r.run("ip", "link set r103 allmulticast on")
	r.run("tc", "qdisc add dev r101 clsact", foreign("r101", 103), "qdisc add dev r102 ingress", foreign("r102", 1), "qdisc add dev r103 clsact")
	before := state()

	r.start(nil)
	check(t, r.Detach())
	if links := r.run("ip", "link show"); strings.Count(links, "ALLMULTI") != 4 {
		t.Errorf("between two daemons:\n%s", links)
	}
	r.start(nil)
	other := must.Value(bpf.Open(bpf.Options{VRF: "lo"}))
	check(t, other.Sweep(), other.Close(), bpf.Purge(bpf.Options{VRF: "lo"}))
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}}, mroute.Entry{Flow: nthFlow(1), In: b, Out: ifs{c}})
	r.send(a, flow, 1)
	r.send(b, nthFlow(1), 2)
	r.expect(delivery{b: {1}, c: {2}})
	if check(t, r.Close()); state() != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, state())
	}

	r.start(nil)
	r.run("tc", foreign("r104", 1))
	check(t, r.Close())
	if left := r.run("tc", "filter show dev r104 ingress"); !strings.Contains(left, "u32") || strings.Contains(left, "pimd") {
		t.Errorf("on a qdisc that we added, these are left:\n%s", left)
	}
}

func TestBPFMaintainRestoresHooks(t *testing.T) {
	r := newRig(t, bpfKind, 3)
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{c}}, mroute.Entry{Flow: nthFlow(1), In: b, Out: ifs{c}})
	check(t, r.Maintain())
	r.run("tc", "qdisc delete dev r101 clsact", "filter delete dev r102 ingress")
	r.run("ip", "link set r103 allmulticast off")
	check(t, r.Maintain())
	r.send(a, flow, 1)
	r.send(b, nthFlow(1), 2)
	r.expect(delivery{c: {1, 2}})
	if links := r.run("ip", "link show r103"); !strings.Contains(links, "ALLMULTI") {
		t.Error(links)
	}
	if check(t, r.Close()); r.traces() != "" {
		t.Error(r.traces())
	}
}

func TestBPFServesAThousandInterfaces(t *testing.T) {
	r := newRig(t, bpfKind, 1)
	// The plane needs no address on a link, and the kernel is slow to make thousands.
	setOption(t, "default", "disable_ipv6", "1")
	r.inWorld(func() { setOption(t, "default", "disable_ipv6", "1") })
	for len(r.links) < 1000 {
		check(t, r.AddInterface(r.addLink()))
	}
	entry, want := mroute.Entry{Flow: flow, In: r.links[999].Index}, delivery{}
	for i := range 256 {
		out := r.links[3*i+1].Index
		entry.Out, want[out] = append(entry.Out, out), upTo(10)
	}
	r.set(entry)
	check(t, r.Maintain(), r.Detach())
	r.start(nil)
	r.expectEntries(entry)
	for n := range 10 {
		r.inject(entry.In, sys.EtherTypeIPv6, packetOf(flow, n))
		check(t, r.fence())
	}
	r.expect(want)
}

func TestBPFSharesAndFreesListsOfOutputs(t *testing.T) {
	r := newRig(t, bpfKind, 1)
	chunks := r.keptMap("pimd_chunks")
	count := func() (n int) {
		for key, _ := chunks.NextKeyBytes(nil); key != nil; key, _ = chunks.NextKeyBytes(key) {
			n++
		}
		return n
	}
	var outputs ifs
	var entries []mroute.Entry
	for n := range 100 {
		outputs = append(slices.Clip(outputs), b+mroute.IfIndex(n))
		entries = append(entries, mroute.Entry{Flow: nthFlow(n), In: a, Out: outputs})
	}
	r.set(entries...)
	r.expectEntries(entries...)
	for i := range entries[:50] {
		entries[i].Out = outputs
	}
	r.set(entries...)
	stored := r.store()
	check(t, r.Detach())
	r.start(stored)
	for i := range entries {
		entries[i].Out = outputs
	}
	r.set(entries...)
	eventually(t, "one list of 96", func() bool { check(t, r.Maintain()); return count() == 3 })
	r.expectEntries(entries...)
	for _, entry := range entries {
		check(t, r.Delete(entry.Flow))
	}
	eventually(t, "no list", func() bool { check(t, r.Maintain()); return count() == 0 })
}
