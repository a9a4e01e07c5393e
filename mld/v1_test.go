package mld

import (
	"testing"
	"time"

	"pimd/config"
	"pimd/mld/wire"
)

func version1(s *config.Interface) { s.MLDVersion = 1 }

func mapTo(sources string) option {
	return func(s *config.Interface) { s.SSMMaps = []config.SSMMap{{Sources: addrs(sources)}} }
}

func TestSection8_3_1_Version1Mode(t *testing.T) {
	b := newBench(t, version1, func(s *config.Interface) { s.QueryResponseInterval = 60001 * time.Millisecond })
	b.wantLastQuery("24 bytes to ff02::1, 1m0.001s, QRV 0, QQI 0s")
	b.hear(higherRouter, &wire.Query{V1: true})
	b.wantCount(versionMismatch, 0)
	b.hear(higherRouter, &wire.Query{})
	b.wantCount(versionMismatch, 1)
}

func TestSection8_3_1_Version1QuerierIsWarnedOfAndStillElected(t *testing.T) {
	b := newBench(t)
	b.hear(lowerRouter, &wire.Query{V1: true})
	b.wantCount(versionMismatch, 1)
	b.wantQuerier(lowerRouter)
}

func TestSection8_3_1_CompatibilityCanBeTurnedOff(t *testing.T) {
	b := newBench(t, func(s *config.Interface) { s.MLDv1Hosts = false })
	b.reportV1()
	b.wantCount(v1Refused, 1)
	b.wantEmpty()
}

func TestSection8_3_2_Table10(t *testing.T) {
	b := inExclude(t)
	b.reportV1()
	b.wantState("EXCLUDE=270()")
	b.wantDeltas("-c -d")
	b.done()
	b.wantState("EXCLUDE=2()")
	b.wantLastQuery("28 bytes to ff0e::1, 1s, QRV 2, QQI 2m5s")
	b.wait(2)
	b.wantQueries("Q() Q()")
	b.wantEmpty()
}

func TestSection8_3_2_Version2RecordsBesideVersion1Hosts(t *testing.T) {
	withV1Host := func(t *testing.T, options ...option) *bench {
		b := newBench(t, options...)
		b.reportV1()
		b.wait(10)
		b.forget()
		return b
	}
	runCells(t, []cell{
		{"v1", withV1Host, wire.Block, "a", "EXCLUDE=260()", "", ""},
		{"v1", withV1Host, wire.ToExclude, "a", "EXCLUDE=270()", "", ""},
		{"v1", withV1Host, wire.IsExclude, "a", "EXCLUDE=270(a=270)", "", ""},
		{"v1", withV1Host, wire.IsInclude, "a", "EXCLUDE=260(a=270)", "+a", ""},
		{"v1", withV1Host, wire.Allow, "a", "EXCLUDE=260(a=270)", "+a", ""},
		{"v1", withV1Host, wire.ToInclude, "a", "EXCLUDE=2(a=270)", "+a", "Q()"},
	}, func(*bench) {})
}

func TestSection8_3_2_OlderVersionHostPresentTimer(t *testing.T) {
	b := newBench(t)
	b.reportV1()
	b.wait(100)
	b.reportV1()
	b.wait(259.5)
	b.report(wire.Block, "a")
	b.wantState("EXCLUDE=10.5()")
	b.wait(0.5)
	b.report(wire.Block, "a")
	b.done()
	b.wantState("EXCLUDE=10(a=2)")
	b.wantCount(mixedVersions, 2)
}

func TestRFC2710Section6_Querier(t *testing.T) {
	b := newBench(t, version1)
	b.done()
	b.wantEmpty()
	b.reportV1()
	b.hear(higherRouter, &wire.Query{V1: true, Group: b.group})
	b.wantState("EXCLUDE=270()")

	b.done() // to Checking Listeners, where another Done means nothing
	b.done()
	b.wantLastQuery("24 bytes to ff0e::1, 1s, QRV 0, QQI 0s")
	b.reportV1() // clears the retransmit timer
	b.wait(10)
	b.wantQueries("Q()")

	b.done() // goes on to its end, though the election is lost
	b.loseElection()
	b.wait(2)
	b.wantQueries("Q() Q()")
	b.wantDeltas("+* -*")
}

func TestRFC2710Section6_NonQuerier(t *testing.T) {
	b := newBench(t, version1)
	b.loseElection()
	b.reportV1()
	b.done()
	b.wantState("EXCLUDE=270()")
	b.hear(lowerRouter, &wire.Query{V1: true, Group: b.group, MaxResponse: 3 * time.Second})
	b.wantState("EXCLUDE=6()")
	b.wait(6)
	b.wantQueries("")
	b.wantEmpty()
}

func TestRFC4604Section3_SSMNeedsSources(t *testing.T) {
	b := newBench(t)
	b.group = ssmGroup
	b.hear(hostAddr, &wire.Report{Records: []wire.Record{
		{Type: wire.IsExclude, Group: ssmGroup},
		{Type: wire.ToExclude, Group: ssmGroup, Sources: addrs("b")},
		{Type: wire.ToInclude, Group: ssmGroup, Sources: addrs("a")},
	}})
	b.reportV1()
	b.done()
	b.wantState("INCLUDE(a=270)")
	b.wantCount(ssmNeedsSource, 4)
	b.report(wire.Block, "a") // not in compatibility mode
	b.wantQueries("Q(a)")
}

func TestSSMMap(t *testing.T) {
	for version, queries := range map[int]string{1: "Q() Q()", 2: "Q(ab) Q(ab)"} {
		b := newBench(t, mapTo("ab"), func(s *config.Interface) { s.MLDVersion = version })
		b.group = ssmGroup
		b.reportV1()
		b.wantState("INCLUDE(a=270 b=270)")
		b.done()
		b.wait(2)
		b.wantQueries(queries)
		b.wantDeltas("+a +b -a -b")

		b.reportV1()
		b.hear(lowerRouter, &wire.Query{V1: true, Group: ssmGroup, MaxResponse: time.Second})
		b.wantState("INCLUDE(a=2 b=2)")

		b.group = asmGroup
		b.reportV1()
		b.wantState("EXCLUDE=270()")
	}
}

func TestSSMMapChangeWithdrawsOnlyWhatItAdded(t *testing.T) {
	b := newBench(t, mapTo("abc"))
	b.group = ssmGroup
	b.report(wire.Allow, "b")
	b.reportV1()
	b.forget()
	b.configure(mapTo("cd"))
	b.wantDeltas("-a")
	b.wantGeneral("0")
}
