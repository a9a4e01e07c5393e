package mld

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/mld/wire"
)

func TestSection7_6_1_Table9(t *testing.T) {
	const untouched = "EXCLUDE=250(a=260 b=260 c=0 d=0)"
	for name, c := range map[string]struct {
		query wire.Query
		state string
	}{
		"sources":          {wire.Query{Sources: addrs("bde")}, "EXCLUDE=250(a=260 b=2 c=0 d=0)"},
		"group":            {wire.Query{}, "EXCLUDE=2(a=260 b=260 c=0 d=0)"},
		"sources_suppress": {wire.Query{Sources: addrs("b"), Suppress: true}, untouched},
		"group_suppress":   {wire.Query{Suppress: true}, untouched},
		"slower_querier":   {wire.Query{MaxResponse: 5 * time.Second, Robustness: 3}, "EXCLUDE=15(a=260 b=260 c=0 d=0)"},
		"never_raised":     {wire.Query{MaxResponse: 1000 * time.Second}, untouched},
		"v1":               {wire.Query{V1: true, MaxResponse: time.Second / 4}, "EXCLUDE=0.5(a=260 b=260 c=0 d=0)"},
	} {
		t.Run(name, func(t *testing.T) {
			b := inExclude(t)
			c.query.Group = b.group
			b.hear(lowerRouter, &c.query)
			b.wantState(c.state)
			b.wantQueries("")
		})
	}
}

func TestSection7_6_1_GroupQueryLeavesIncludeModeAlone(t *testing.T) {
	b := inInclude(t)
	b.hear(lowerRouter, &wire.Query{Group: b.group})
	b.wantState("INCLUDE(a=260 b=260)")
}

func TestNonQuerierSurvivesAQueryWithZeroDelay(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		b := newBench(t)
		b.reportV1()
		b.hear(lowerRouter, &wire.Query{V1: v1, Group: b.group})
		b.wait(0.1)
		b.reportV1()
		b.wait(100)
		b.wantDeltas("+*")
	}
}

func TestSection7_6_3_1_GroupQueriesAreRepeated(t *testing.T) {
	b := newBench(t, func(s *config.Interface) { s.Robustness, s.LastListenerQueryInterval = 3, 2*time.Second })
	b.report(wire.ToExclude, "")
	b.forget()
	b.report(wire.ToInclude, "")
	b.want("Maximum Response Delay", b.sent[0].MaxResponse.String(), "2s")
	for range 3 {
		b.wantQueries("Q()")
		b.wait(1.5)
		b.wantQueries("")
		b.wantDeltas("")
		b.wait(0.5)
	}
	b.wantQueries("")
	b.wantDeltas("-*")
}

func TestSection7_6_3_1_AnswerSetsTheSFlag(t *testing.T) {
	b := newBench(t)
	b.report(wire.ToExclude, "")
	b.report(wire.ToInclude, "")
	b.report(wire.IsExclude, "")
	b.wait(10)
	b.wantQueries("Q() Q()S")
	b.wantDeltas("+*")
}

func TestSection7_6_3_1_RepeatedLeaveDoesNotRaiseTheTimer(t *testing.T) {
	b := newBench(t)
	b.report(wire.ToExclude, "")
	b.report(wire.ToInclude, "")
	b.wait(0.5)
	b.report(wire.ToInclude, "")
	b.wantState("EXCLUDE=1.5()")
	b.wait(10)
	b.wantQueries("Q() Q() Q()")
}

func TestSection7_6_3_2_AnsweredSourcesGetTheirOwnQuery(t *testing.T) {
	b := inInclude(t)
	b.report(wire.Block, "ab")
	b.wantQueries("Q(ab)")
	b.report(wire.IsInclude, "b")
	b.wait(0.5)
	b.wantQueries("")
	b.wait(0.5)
	b.wantQueries("Q(b)S Q(a)")
	b.wait(1)
	b.wantDeltas("-a")
	b.wait(10)
	b.wantQueries("")
}

func TestSection7_6_3_2_PendingQueriesAreMerged(t *testing.T) {
	b := inInclude(t)
	b.report(wire.Block, "a")
	b.wait(0.5)
	b.report(wire.Block, "a") // already at or below LLQT
	b.wantQueries("Q(a)")
	b.report(wire.Block, "b")
	b.wantState("INCLUDE(a=1.5 b=2)")
	b.wait(10)
	b.wantQueries("Q(ab) Q(b)")
}

func TestSection7_6_3_2_DeletedSourceIsNotQueried(t *testing.T) {
	b := inInclude(t)
	b.report(wire.Block, "ab")
	b.report(wire.IsExclude, "b")
	b.wait(10)
	b.wantQueries("Q(ab) Q(b)")
}

func TestSection7_6_2_LosingTheElectionEndsRetransmission(t *testing.T) {
	b := inExclude(t)
	b.report(wire.ToInclude, "")
	b.loseElection()
	b.wait(2)
	b.wantQueries("Q(ab) Q()")
	b.wantEmpty()
}

func TestSection5_1_10_QueriesAreSplitToTheMTU(t *testing.T) {
	for mtu, want := range map[int]string{1500: "[89 89 22]", 1280: "[75 75 50]", 9000: "[200]"} {
		b := newBench(t)
		b.info.MTU = mtu
		b.configure()
		var sources []netip.Addr
		for n := range 200 {
			sources = append(sources, sourceNumber(n))
		}
		b.hear(hostAddr, oneRecord(wire.Allow, b.group, sources...))
		b.forget()
		b.report(wire.ToInclude, "")
		var sizes []int
		var queried []netip.Addr
		for _, q := range b.sent {
			sizes, queried = append(sizes, len(q.Sources)), append(queried, q.Sources...)
		}
		b.want("sizes", fmt.Sprint(sizes), want)
		b.want("sources", fmt.Sprint(queried), fmt.Sprint(sources))
	}
}
