package daemon

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pimd/mroute"
)

func TestFailedWritesAreRetriedWithWhatIsWantedThen(t *testing.T) {
	b := newBench(t)
	b.want(flow(1))
	b.kernel.refusal = errNoMemory
	b.want(flow(2), flow(3))
	b.expectCount(writeFailed, 3)
	b.maintainPlane()
	b.expectCount(writeFailed, 6)
	if b.logFaults(); !strings.Contains(b.logged(), errNoMemory.Error()) {
		t.Errorf("the log lacks the kernel's reason: %s", b.logged())
	}

	b.want(flow(2))
	b.kernel.refusal = nil
	b.maintainPlane()
	b.expectKernel(flow(2))
	if len(b.writes.failed) > 0 {
		t.Errorf("%v are still tried", b.writes.failed)
	}
}

func (b *bench) dump() dump {
	b.writes.reconciled = time.Time{}
	b.maintainPlane()
	return <-b.writes.dumps
}

// reconcilesAfter reports whether a dump begins so long after the last one.
func (b *bench) reconcilesAfter(elapsed time.Duration) bool {
	b.writes.reconciled = time.Now().Add(-elapsed)
	if b.maintainPlane(); b.writes.since == nil {
		return false
	}
	b.finishReconciling()
	return true
}

func (b *bench) finishReconciling() (turns int) {
	for ; b.writes.since != nil; turns++ {
		b.reconcile(<-b.writes.dumps)
	}
	return turns
}

func manyFlows(n int) []mroute.Flow {
	many := []mroute.Flow{flow(0)}
	for i := range n - 1 {
		many = append(many, mroute.Flow{Source: many[i].Source, Group: many[i].Group.Next()})
	}
	return many
}

func TestALargeTableIsRepairedInTurns(t *testing.T) {
	b, many := newBench(t), manyFlows(2*comparedAtOnce+2)
	extra, many := many[len(many)-1], many[:len(many)-1]
	b.want(many...)
	b.kernel.entries[extra] = mroute.Entry{Flow: extra, In: upstream}
	for _, i := range []int{0, comparedAtOnce - 1, comparedAtOnce, len(many) - 1} {
		delete(b.kernel.entries, many[i])
	}
	b.reconcile(b.dump())
	if turns := 1 + b.finishReconciling(); turns != 3 {
		t.Errorf("it took %d turns", turns)
	}
	b.expectKernel(many...)
	b.expectCount(repaired, 5)
}

func TestSlowDumpsComeLessOften(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.want(manyFlows(5000)...)
		if b.writes.dumpTook = 200 * time.Millisecond; b.reconcilesAfter(20*time.Second-1) || !b.reconcilesAfter(20*time.Second) {
			t.Error("the dumps do not take a hundredth of the time")
		}
	})
}

func TestStatusCountsWhatTheKernelHolds(t *testing.T) {
	b := newBench(t)
	for _, step := range []struct {
		refusal error
		flows   []mroute.Flow
	}{
		{nil, []mroute.Flow{flow(1)}},
		{errNoMemory, []mroute.Flow{flow(1), flow(2), flow(3)}},
		{errNoMemory, []mroute.Flow{flow(2)}},
		{errNoMemory, nil},
		{nil, []mroute.Flow{flow(2), flow(3)}},
	} {
		b.kernel.refusal = step.refusal
		b.want(step.flows...)
		if b.maintainPlane(); b.status().Entries != len(b.kernel.entries) {
			t.Errorf("%+v: it counts %d of %d", step, b.status().Entries, len(b.kernel.entries))
		}
	}
}

func TestReconciliationsFollowTheTablesPresentSize(t *testing.T) {
	many := manyFlows(15_000)
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		for _, c := range []struct {
			flows    []mroute.Flow
			interval time.Duration
		}{{nil, 10 * time.Second}, {many, 15 * time.Second}, {many[:1], 10 * time.Second}} {
			b.want(c.flows...)
			if b.reconcilesAfter(c.interval-1) || !b.reconcilesAfter(c.interval) {
				t.Errorf("%d entries are not compared every %v", len(c.flows), c.interval)
			}
		}
	})
}

func TestRepairPassesOverWhatWasWrittenDuringTheReconciliation(t *testing.T) {
	b := newBench(t)
	b.want(flow(1), flow(2), flow(3))
	delete(b.kernel.entries, flow(1))
	b.kernel.entries[flow(9)] = mroute.Entry{Flow: flow(9), In: upstream}
	found := b.dump()
	b.want(flow(1), flow(2), flow(4))
	b.reconcile(found)
	b.expectKernel(flow(1), flow(2), flow(4))
	b.expectCount(repaired, 2)
}

func TestFailedReconciliationRepairsNothingAndIsRepeated(t *testing.T) {
	b := newBench(t)
	b.want(flow(1))
	clear(b.kernel.entries)
	b.kernel.refusal = errNoMemory
	b.reconcile(b.dump())
	b.expectCount(planeFailed, 1)
	b.expectCount(repaired, 0)

	b.kernel.refusal = nil
	b.reconcile(b.dump())
	b.expectKernel(flow(1))
}

func TestDifferences(t *testing.T) {
	type table = []mroute.Entry
	entry := func(n byte, in mroute.IfIndex, out ...mroute.IfIndex) mroute.Entry {
		return mroute.Entry{Flow: flow(n), In: in, Out: out}
	}
	punting, unreadable := entry(2, 1, 2), entry(2, 1, 2)
	punting.Punt = true
	unreadable.AltIn, unreadable.Local = 3, []mroute.IfIndex{2}
	for name, c := range map[string]struct {
		ours, kernels table
		want          []mroute.Flow
	}{
		"both empty":                 {},
		"equal":                      {table{entry(1, 1), entry(2, 1, 2)}, table{entry(1, 1), entry(2, 1, 2)}, nil},
		"missing":                    {table{entry(1, 1), entry(2, 1), entry(3, 1)}, table{entry(2, 1)}, []mroute.Flow{flow(1), flow(3)}},
		"extra":                      {table{entry(2, 1)}, table{entry(1, 1), entry(2, 1), entry(3, 1)}, []mroute.Flow{flow(1), flow(3)}},
		"another input":              {table{entry(2, 1)}, table{entry(2, 3)}, []mroute.Flow{flow(2)}},
		"another output":             {table{entry(2, 1, 2)}, table{entry(2, 1, 2, 3)}, []mroute.Flow{flow(2)}},
		"punting":                    {table{punting}, table{entry(2, 1, 2)}, []mroute.Flow{flow(2)}},
		"what a plane does not show": {table{unreadable}, table{entry(2, 1, 2)}, nil},
	} {
		if got := differences(c.ours, c.kernels); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
