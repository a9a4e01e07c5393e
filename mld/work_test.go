package mld

import (
	"net/netip"
	"testing"
	"time"

	"pimd/mld/wire"
)

func TestALinkCannotHaveALargeGroupWalkedWithoutEnd(t *testing.T) {
	const sources = 25_000
	b := newBench(t)
	l := b.links[lan]
	var all []netip.Addr
	for i := range sources {
		all = append(all, sourceNumber(1000+i))
	}
	l.update(epoch, wire.Record{Type: wire.Allow, Group: asmGroup, Sources: all}, fromV2Host)
	g, walks := l.group(asmGroup), 0
	for range 70 {
		record := wire.Record{Type: wire.ToInclude, Group: asmGroup}
		if !g.afford(epoch, &record) {
			t.Fatal("what a TO_IN names must be served")
		}
		if record.Type == wire.ToInclude {
			walks++
		}
	}
	if walks != visitsPerSecond/sources {
		t.Errorf("%d walks", walks)
	}
	join := wire.Record{Type: wire.ToExclude, Group: asmGroup}
	if l.update(epoch, join, fromV2Host); g.excluding() {
		t.Error("an EXCLUDE record was applied beyond the bound")
	}
	if l.update(epoch.Add(time.Second), join, fromV2Host); !g.excluding() {
		t.Error("its repeat was not applied")
	}
}

func TestTimersThatAreDueTogetherRunInSlices(t *testing.T) {
	const slices = 3
	b := newBench(t)
	var all []netip.Addr
	for i := range slices * timersPerStep {
		all = append(all, sourceNumber(1000+i))
	}
	l := b.links[lan]
	l.update(epoch, wire.Record{Type: wire.Allow, Group: asmGroup, Sources: all}, fromV2Host)
	l.update(epoch, wire.Record{Type: wire.ToInclude, Group: asmGroup}, fromV2Host)
	b.now = epoch.Add(l.llqt())
	for steps := 0; l.sources.Len() > 0; steps++ {
		before := l.sources.Len()
		if !b.next().Due(b.now) || steps > slices {
			t.Fatalf("%d sources are left after %d steps", before, steps)
		}
		if b.Advance(b.now.Std()); before-l.sources.Len() > timersPerStep {
			t.Fatalf("%d sources went in one step", before-l.sources.Len())
		}
	}
}
