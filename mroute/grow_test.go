package mroute_test

import (
	"os"
	"testing"

	"pimd/mroute"
	"pimd/mroute/bpf"
	"pimd/test/must"
)

// firstSize is the room in a new bpf plane's table.
const firstSize = 1 << 17

func TestBPFGrowsUnderAStream(t *testing.T) {
	r := newRig(t, bpfKind, 7)
	var stored []*os.File
	check(t, r.Close())
	r.plane = must.Value(bpf.Open(bpf.Options{FilesChanged: func() { stored = r.store() }}))
	for _, link := range r.links {
		check(t, r.AddInterface(link))
	}
	if size := r.keptMap("pimd_entries").MaxEntries(); size != firstSize {
		t.Errorf("an idle table has room for %d", size)
	}
	entry := mroute.Entry{Flow: flow, In: a, Out: ifs{b, c, d, d + 1, d + 2, d + 3}}
	r.set(entry)
	for n := 1; n < firstSize; n++ {
		check(t, r.Set(mroute.Entry{Flow: nthFlow(n), In: a}))
	}
	r.plane.(*bpf.Plane).Expect(200_000)
	s := r.stream()
	counted := must.Value(r.Stats(flow)).Packets
	r.set(mroute.Entry{Flow: nthFlow(firstSize), In: a, Out: ifs{b}})
	if now := must.Value(r.Stats(flow)).Packets; now < counted || stored == nil {
		t.Errorf("the count went from %d to %d, and the new files are %v", counted, now, stored)
	}
	s.flowOn()
	if size := r.keptMap("pimd_entries").MaxEntries(); size != 200_000 {
		t.Errorf("the table has grown to %d", size)
	}
	check(t, r.Detach())
	failure, kill := r.spawn(stored, r.kind.allBut("")...)
	if kill(); failure != "" {
		t.Fatal(failure)
	}
	r.start(stored)
	s.flowOn()
	sent, got := s.stop(), r.delivered()
	for _, out := range entry.Out {
		expectEachOnce(t, got[out], sent)
	}
	r.send(a, nthFlow(firstSize), 1)
	r.expect(delivery{b: {1}})
	if got := len(must.Value(r.Entries())); got != firstSize+1 {
		t.Errorf("read %d back", got)
	}
}

// A table that grew only when it was full would hold the daemon up until it was made and copied.
func TestBPFGrowsAheadOfNeedAndKeepsWhatChangesMeanwhile(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	check(t, r.Close())
	grown := r.openBPF(nil, 200_000)
	entries := make([]mroute.Entry, firstSize/2+1)
	for n := range entries {
		entries[n] = mroute.Entry{Flow: nthFlow(n), In: a}
	}
	r.set(entries[1:]...)
	r.set(entries[1:1000]...)
	if check(t, r.Maintain()); *grown {
		t.Fatal("a table that is half empty has grown")
	}
	r.set(entries[0])
	round := 0
	eventually(t, "the table to grow", func() bool {
		round++
		for n := range entries[:100] {
			entries[n].Out = ifs{b + mroute.IfIndex(round), b + 1e6, b + 2e6, b + 3e6, b + 4e6} // with a list
			last := &entries[len(entries)-1-n]
			check(t, r.Set(entries[n]), r.Delete(last.Flow))
			last.Flow = nthFlow(firstSize + 100*round - n)
			r.set(*last)
		}
		return *grown
	})
	if size := r.keptMap("pimd_entries").MaxEntries(); size != 200_000 {
		t.Errorf("the table has grown to %d", size)
	}
	r.expectEntries(entries...)
}

func TestBPFGrowsWithoutFurtherWritesAndAfterARestart(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	r.plane.(*bpf.Plane).Expect(200_000)
	entries := make([]mroute.Entry, firstSize/2+1)
	for n := range entries {
		entries[n] = mroute.Entry{Flow: nthFlow(n), In: a, Out: ifs{b}}
	}
	r.set(entries...)
	stored := r.store()
	check(t, r.Detach()) // in the middle of growing
	grown := r.openBPF(stored, 300_000)
	eventually(t, "the table to grow", func() bool { check(t, r.Maintain()); return *grown })
	r.expectEntries(entries...)
	r.send(a, nthFlow(7), 1)
	r.expect(delivery{b: {1}})
}

// openBPF gives the rig a plane that expects some entries, and tells when it has grown.
func (r *rig) openBPF(inherited []*os.File, expected int) (grown *bool) {
	grown = new(bool)
	plane := must.Value(bpf.Open(bpf.Options{Inherited: inherited, FilesChanged: func() { *grown = true }}))
	plane.Expect(expected)
	r.plane = plane
	for _, link := range r.links {
		check(r.t, r.AddInterface(link))
	}
	return grown
}

func TestBPFCountsOnThroughAGrowth(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	check(t, r.Close())
	grown := r.openBPF(nil, 200_000)
	kept, deleted := nthFlow(0), nthFlow(1)
	count := func(when string, flow mroute.Flow, want uint64) {
		t.Helper()
		r.send(a, flow, 1)
		r.expect(delivery{b: {1}})
		if s := must.Value(r.Stats(flow)); s.Packets != want || s.Bytes != 52*want {
			t.Errorf("%s: counted %+v, want %d packets", when, s, want)
		}
	}
	r.set(mroute.Entry{Flow: kept, In: a, Out: ifs{b}}, mroute.Entry{Flow: deleted, In: a, Out: ifs{b}})
	count("before", kept, 1)
	count("before", deleted, 1)
	for n := 2; !*grown; n++ {
		check(t, r.Set(mroute.Entry{Flow: nthFlow(n), In: a}))
	}
	count("just after", kept, 2)
	check(t, r.Delete(deleted), r.Set(mroute.Entry{Flow: deleted, In: a, Out: ifs{b}}))
	count("made anew", deleted, 1)
	stored := r.store()
	check(t, r.Detach())
	r.start(stored)
	count("after a restart", kept, 3)
	count("after a restart", deleted, 2)
}

func TestAFullBPFTableIsReadyForMoreOnceExpectSaysSo(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	check(t, r.Close())
	grown := r.openBPF(nil, firstSize)
	for n := range firstSize {
		check(t, r.Set(mroute.Entry{Flow: nthFlow(n), In: a}))
	}
	plane := r.plane.(*bpf.Plane)
	if !plane.Expect(firstSize) || plane.Expect(200_000) || *grown {
		t.Fatal("it is not ready for what it holds, or one call has done all the work")
	}
	eventually(t, "it to be ready", func() bool { return plane.Expect(200_000) })
	if size := r.keptMap("pimd_entries").MaxEntries(); size != 200_000 {
		t.Errorf("the table has grown to %d", size)
	}
}
