package mld

import (
	"testing"
	"time"

	"pimd/mld/wire"
)

// inInclude returns INCLUDE(a=260 b=260). Records then name b and c, which
// leaves a source in each of A-B, A*B and B-A.
func inInclude(t *testing.T, options ...option) *bench {
	b := newBench(t, options...)
	b.report(wire.Allow, "ab")
	b.wait(10)
	b.forget()
	return b
}

// inExclude returns EXCLUDE=250(a=260 b=260 c=0 d=0). Records then name b, d and
// e, which leaves a source in each of X-A, X*A, Y-A, Y*A and A-X-Y.
func inExclude(t *testing.T, options ...option) *bench {
	b := newBench(t, options...)
	b.report(wire.IsExclude, "cd")
	b.wait(10)
	b.report(wire.Allow, "ab")
	b.wait(10)
	b.forget()
	return b
}

func withoutState(t *testing.T, options ...option) *bench { return newBench(t, options...) }

type cell struct {
	name                   string
	start                  func(*testing.T, ...option) *bench
	record                 wire.RecordType
	sources                string
	state, deltas, queries string
}

func runCells(t *testing.T, cells []cell, prepare func(*bench)) {
	for _, c := range cells {
		t.Run(c.name+"_"+c.record.String(), func(t *testing.T) {
			b := c.start(t)
			prepare(b)
			b.report(c.record, c.sources)
			b.wantState(c.state)
			b.wantDeltas(c.deltas)
			b.wantQueries(c.queries)
			b.wait(270)
			b.wantEmpty()
		})
	}
}

func TestSection7_4_1_Table7(t *testing.T) {
	runCells(t, []cell{
		{"include", inInclude, wire.IsInclude, "bc", "INCLUDE(a=260 b=270 c=270)", "+c", ""},
		{"include", inInclude, wire.IsExclude, "bc", "EXCLUDE=270(b=260 c=0)", "+* !c", ""},
		{"exclude", inExclude, wire.IsInclude, "bde", "EXCLUDE=250(a=260 b=270 c=0 d=270 e=270)", "+d +e", ""},
		{"exclude", inExclude, wire.IsExclude, "bde", "EXCLUDE=270(b=260 d=0 e=270)", "-c", ""},
		{"none", withoutState, wire.IsInclude, "aa", "INCLUDE(a=270)", "+a", ""},
		{"none", withoutState, wire.IsExclude, "aa", "EXCLUDE=270(a=0)", "+* !a", ""},
	}, func(*bench) {})
}

func TestSection7_4_2_Table8(t *testing.T) {
	runCells(t, []cell{
		{"include", inInclude, wire.Allow, "bc", "INCLUDE(a=260 b=270 c=270)", "+c", ""},
		{"include", inInclude, wire.Block, "bc", "INCLUDE(a=260 b=2)", "", "Q(b)"},
		{"include", inInclude, wire.ToExclude, "bc", "EXCLUDE=270(b=2 c=0)", "+* !c", "Q(b)"},
		{"include", inInclude, wire.ToInclude, "bc", "INCLUDE(a=2 b=270 c=270)", "+c", "Q(a)"},
		{"exclude", inExclude, wire.Allow, "bde", "EXCLUDE=250(a=260 b=270 c=0 d=270 e=270)", "+d +e", ""},
		{"exclude", inExclude, wire.Block, "bde", "EXCLUDE=250(a=260 b=2 c=0 d=0 e=2)", "", "Q(be)"},
		{"exclude", inExclude, wire.ToExclude, "bde", "EXCLUDE=270(b=2 d=0 e=2)", "-c", "Q(be)"},
		{"exclude", inExclude, wire.ToInclude, "bde", "EXCLUDE=2(a=2 b=270 c=0 d=270 e=270)", "+d +e", "Q(a) Q()"},
		{"none", withoutState, wire.Allow, "a", "INCLUDE(a=270)", "+a", ""},
		{"none", withoutState, wire.Block, "a", "none", "", ""},
		{"none", withoutState, wire.ToExclude, "", "EXCLUDE=270()", "+*", ""},
		{"none", withoutState, wire.ToInclude, "", "none", "", ""},
	}, func(*bench) {})
}

// With no query to lower them, the timers that the table assigns can be seen.
func TestSection7_4_2_Table8_NonQuerier(t *testing.T) {
	runCells(t, []cell{
		{"include", inInclude, wire.Block, "bc", "INCLUDE(a=260 b=260)", "", ""},
		{"include", inInclude, wire.ToExclude, "bc", "EXCLUDE=270(b=260 c=0)", "+* !c", ""},
		{"include", inInclude, wire.ToInclude, "bc", "INCLUDE(a=260 b=270 c=270)", "+c", ""},
		{"exclude", inExclude, wire.Block, "bde", "EXCLUDE=250(a=260 b=260 c=0 d=0 e=250)", "", ""},
		{"exclude", inExclude, wire.ToExclude, "bde", "EXCLUDE=270(b=260 d=0 e=250)", "-c", ""},
		{"exclude", inExclude, wire.ToInclude, "bde", "EXCLUDE=250(a=260 b=270 c=0 d=270 e=270)", "+d +e", ""},
	}, (*bench).loseElection)
}

func TestImmediateLeave(t *testing.T) {
	runCells(t, []cell{
		{"include", inInclude, wire.Block, "bbc", "INCLUDE(a=260)", "-b", ""},
		{"include", inInclude, wire.ToExclude, "bc", "EXCLUDE=270(b=0 c=0)", "+* !c !b", ""},
		{"include", inInclude, wire.ToInclude, "bc", "INCLUDE(b=270 c=270)", "+c -a", ""},
		{"exclude", inExclude, wire.Block, "bde", "EXCLUDE=250(a=260 b=0 c=0 d=0 e=0)", "!b !e", ""},
		{"exclude", inExclude, wire.ToInclude, "bde", "INCLUDE(b=270 d=270 e=270)", "+d +e -a -* -c", ""},
		{"exclude", inExclude, wire.ToInclude, "", "none", "-a -b -* -c -d", ""},
	}, func(b *bench) { b.configure(immediateLeave) })
}

func TestSection7_3_Table6_IncludedSourceExpires(t *testing.T) {
	b := inInclude(t)
	b.report(wire.IsInclude, "b")
	b.wait(259.5)
	b.wantDeltas("")
	b.wait(0.5)
	b.wantDeltas("-a")
	b.wait(10)
	b.wantDeltas("-b")
	b.wantEmpty()
}

func TestSection7_3_Table6_RequestedSourceIsExcluded(t *testing.T) {
	b := inExclude(t)
	b.report(wire.IsExclude, "ac")
	b.forget()
	b.wait(259.5)
	b.wantDeltas("")
	b.wait(0.5)
	b.wantState("EXCLUDE=10(a=0 c=0)")
	b.wantDeltas("-b !a")
}

// One host includes a, and another excludes nothing. They answer each Query in either order.
func TestAnIncludedSourceOutlastsOtherHostsRecords(t *testing.T) {
	b := newBench(t)
	b.report(wire.Allow, "a")
	b.report(wire.ToExclude, "")
	b.wantDeltas("+a +*")
	for range 3 {
		b.wait(125)
		b.report(wire.IsInclude, "a")
		b.report(wire.IsExclude, "")
	}
	b.wantState("EXCLUDE=270()")
	b.wait(125)
	b.report(wire.IsExclude, "")
	b.wait(144.5)
	b.wantDeltas("")
	b.wait(0.5)
	b.wantDeltas("-a")
}

func TestSection7_5_SwitchToInclude(t *testing.T) {
	b := inExclude(t)
	b.wait(249.5)
	b.wantDeltas("")
	b.wait(0.5)
	b.wantState("INCLUDE(a=10 b=10)")
	b.wantDeltas("-* -c -d")
}

func TestSection7_5_EmptyRequestedListDeletesTheRecord(t *testing.T) {
	b := newBench(t)
	b.report(wire.IsExclude, "a")
	b.wait(270)
	b.wantDeltas("+* !a -* -a")
	b.wantEmpty()
}

func TestSection7_5_SourcesThatExpireWithTheFilterTimerDoNotFlicker(t *testing.T) {
	b := inExclude(t)
	b.report(wire.ToInclude, "b")
	b.wait(2)
	b.wantDeltas("-* -a -c -d")
}

func TestLateAdvanceCatchesUp(t *testing.T) {
	b := inExclude(t)
	b.report(wire.Block, "a")
	b.now = b.now.Add(time.Hour)
	b.advance()
	b.wantEmpty()
	b.wantGeneral("3620")
}
