package mld

import (
	"fmt"
	"net/netip"
	"testing"

	"pimd/internal/base/report"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

func TestSection7_4_And_7_6_Checks(t *testing.T) {
	cases := []struct {
		from   string
		spoil  func(*mroute.Packet)
		reason *report.Counter
	}{
		{"::", nil, unspecifiedSender},
		{"2001:db8::1", nil, badSender},
		{"::ffff:169.254.0.1", nil, badSender},
		{"fe80::1", func(p *mroute.Packet) { p.HopLimit = 255 }, badHopLimit},
		{"fe80::1", func(p *mroute.Packet) { p.RouterAlert = false }, noRouterAlert},
		{"fe80::1", func(p *mroute.Packet) { p.Payload[2]++ }, badChecksum},
		{"fe80::1", func(p *mroute.Packet) { p.Payload = p.Payload[:23] }, malformed},
		{"fe80::1", func(p *mroute.Packet) { p.Payload = nil }, malformed},
		{"fe80::1", func(p *mroute.Packet) { p.IfIndex++ }, interfaceOff},
	}
	for _, c := range cases {
		for _, m := range []wire.Message{
			oneRecord(wire.IsExclude, asmGroup), &wire.ReportV1{Group: asmGroup}, &wire.Done{Group: asmGroup}, &wire.Query{},
		} {
			t.Run(fmt.Sprintf("%s_%T", c.reason.Name, m), func(t *testing.T) {
				b := newBench(t)
				p := must.Value(wire.Packet(lan, m, netip.MustParseAddr(c.from), wire.AllNodes))
				if c.spoil != nil {
					c.spoil(&p)
				}
				b.receive(p)
				b.wantCount(c.reason, 1)
				b.wantCount(reportsReceived, 0)
				b.wantQuerier(ourAddr)
				b.wantEmpty()
			})
		}
	}
}

func TestRFC3590_DuplicateAddressDetectionIsNoFault(t *testing.T) {
	b := newBench(t)
	b.hear(netip.IPv6Unspecified(), oneRecord(wire.ToExclude, netip.MustParseAddr("ff02::1:ff00:1")))
	b.wantCount(dadReports, 1)
	b.wantCount(unspecifiedSender, 0)
}

func TestSection5_1_13_ContradictoryQueries(t *testing.T) {
	b := newBench(t)
	b.hear(lowerRouter, &wire.Query{Sources: addrs("a")})
	b.hear(lowerRouter, &wire.Query{Group: hostAddr})
	b.wantCount(malformed, 2)
	b.wantQuerier(ourAddr)
}

func TestSection5_2_13_BadRecordsDoNotSpoilTheRest(t *testing.T) {
	b := newBench(t)
	records := []wire.Record{{Type: 0, Group: asmGroup}, {Type: 7, Group: asmGroup}}
	for _, group := range []string{"2001:db8::1", "::ffff:239.1.1.1", "ff00::1", "ff01::1", "ff02::fb", "ff72::1"} {
		records = append(records, wire.Record{Type: wire.IsExclude, Group: netip.MustParseAddr(group)})
	}
	sources := addrs("a")
	for _, source := range []string{"::", "::1", "fe80::1", "ff0e::1", "::ffff:192.0.2.1"} {
		sources = append(sources, netip.MustParseAddr(source))
	}
	b.hear(hostAddr, &wire.Report{Records: append(records, wire.Record{Type: wire.Allow, Group: asmGroup, Sources: sources})})
	b.wantDeltas("+a")
	b.wantCount(unknownRecord, 2)
	b.wantCount(badGroup, 2)
	b.wantCount(badSource, 5)
}

func TestEvents(t *testing.T) {
	b := newBench(t)
	b.rec.Events = nil
	b.report(wire.IsExclude, "a")
	b.wait(270)
	var got []string
	for _, e := range b.rec.Events {
		got = append(got, fmt.Sprint(e.Kind, " ", e.IfIndex, " ", letters(e.Source), " ", e.Peer == hostAddr))
	}
	b.want("events", fmt.Sprint(got), "[mld_join 7 * true mld_exclude 7 a true mld_leave 7 * false]")
}

func TestOwnSockets(t *testing.T) {
	b := newBench(t)
	wantLocal := func(want bool) {
		t.Helper()
		b.want("local", fmt.Sprint(b.local[b.group]), fmt.Sprint(want))
	}
	b.report(wire.ToExclude, "")
	wantLocal(false)
	b.hear(ourAddr, oneRecord(wire.ToExclude, b.group))
	b.report(wire.ToInclude, "")
	wantLocal(true)
	b.hear(ourAddr, oneRecord(wire.ToInclude, b.group))
	wantLocal(false)

	// The kernel falls silent while another host stays.
	b.hear(ourAddr, oneRecord(wire.Allow, b.group, addrs("a")...))
	b.wait(200)
	b.report(wire.IsExclude, "")
	wantLocal(true)
	b.wait(70)
	wantLocal(false)

	// Another MLDv1 host answers first.
	b.hear(ourAddr, &wire.ReportV1{Group: b.group})
	b.wait(200)
	b.reportV1()
	b.wait(200)
	wantLocal(true)
	b.wait(70)
	b.wantEmpty()
}

func TestRefreshingAMembershipAllocatesNothing(t *testing.T) {
	b := newBench(t)
	p := must.Value(wire.Packet(lan, &wire.Report{Records: []wire.Record{
		{Type: wire.IsExclude, Group: asmGroup},
		{Type: wire.IsInclude, Group: ssmGroup, Sources: addrs("abc")},
	}}, hostAddr, wire.AllMLDv2Routers))
	if n := testing.AllocsPerRun(10, func() { b.now++; b.receive(p) }); n != 0 || len(b.interest) != 4 {
		t.Errorf("%v allocations for %v", n, b.interest)
	}
}
