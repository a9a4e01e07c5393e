package mld

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/mld/wire"
)

func (b *bench) wantLastQuery(want string) {
	b.t.Helper()
	q := b.sent[len(b.sent)-1]
	b.want("query", fmt.Sprintf("%d bytes to %v, %v, QRV %d, QQI %v", len(q.Payload), q.Dst, q.MaxResponse, q.Robustness, q.Interval), want)
}

func TestSection7_6_2_StartupQueries(t *testing.T) {
	b := newBench(t)
	b.wantLastQuery("28 bytes to ff02::1, 10s, QRV 2, QQI 2m5s")
	b.wait(300)
	b.wantGeneral("0 31.25 156.25 281.25")
	b.wantQuerier(ourAddr)

	b = newBench(t, func(s *config.Interface) { s.Robustness, s.QueryInterval = 3, 20*time.Second })
	b.wait(50)
	b.wantGeneral("0 5 10 30 50")
}

func TestSection7_6_2_LowerAddressWinsUntilItFallsSilent(t *testing.T) {
	b := newBench(t)
	b.loseElection()
	b.wait(100)
	b.hear(lowerRouter, &wire.Query{Group: asmGroup, Suppress: true}) // 5.1.7: any Query counts
	b.wait(254.5)
	b.hear(higherRouter, &wire.Query{})
	b.wantQuerier(lowerRouter)
	b.wait(0.5)
	b.wantQuerier(ourAddr)
	b.wait(125)
	b.wantGeneral("0 355 480")

	var queriers []netip.Addr
	for _, e := range b.rec.Events {
		if e.Kind == eventQuerier && e.Notable && e.IfIndex == lan {
			queriers = append(queriers, e.Peer)
		}
	}
	b.want("events", fmt.Sprint(queriers), "[fe80::50 fe80::10 fe80::50]")
}

func TestSection7_6_2_OnlyTheInterfaceIDCounts(t *testing.T) {
	b := newBench(t)
	b.hear(higherRouter, &wire.Query{})
	b.wantQuerier(ourAddr)
	winner := netip.MustParseAddr("fe80:0:0:1::1")
	b.hear(winner, &wire.Query{})
	b.wantQuerier(winner)
}

func TestSection7_6_2_ThirdRouter(t *testing.T) {
	b := newBench(t)
	middle := netip.MustParseAddr("fe80::20")
	b.hear(middle, &wire.Query{})
	b.loseElection()
	b.wait(60)
	b.hear(middle, &wire.Query{})
	b.wantQuerier(lowerRouter)
	b.wait(195)
	b.hear(middle, &wire.Query{})
	b.wantQuerier(middle)
	b.wantGeneral("0")
}

func TestOwnQueriesArePassedOver(t *testing.T) {
	b := newBench(t)
	b.info.Addrs = append(b.info.Addrs, netip.PrefixFrom(lowerRouter, 64)) // a second link-local address
	b.configure()
	b.receive(b.sent[0].Packet)
	b.loseElection()
	b.wantQuerier(ourAddr)
	b.wantCount(queriesReceived, 0)
}

func TestSection5_1_8_And_5_1_9_AdoptingQRVAndQQI(t *testing.T) {
	b := newBench(t)
	hear := func(from netip.Addr, qrv int, qqi time.Duration, state string) {
		t.Helper()
		b.hear(from, &wire.Query{Robustness: qrv, Interval: qqi * time.Second})
		b.report(wire.IsExclude, "")
		b.wantState(state)
	}
	hear(higherRouter, 3, 20, "EXCLUDE=270()")
	hear(lowerRouter, 3, 20, "EXCLUDE=80()")
	hear(higherRouter, 1, 1, "EXCLUDE=80()")
	hear(lowerRouter, 0, 20, "EXCLUDE=60()")
	hear(lowerRouter, 3, 0, "EXCLUDE=395()")
	hear(lowerRouter, 3, 20, "EXCLUDE=80()")
	b.wait(65)
	b.wantLastQuery("28 bytes to ff02::1, 10s, QRV 2, QQI 2m5s")
	b.wantGeneral("0 65")
}

func TestAddressChangeRunsTheElectionAgain(t *testing.T) {
	b := inInclude(t)
	b.loseElection()
	b.address = netip.MustParseAddr("fe80::60")
	b.configure()
	b.wantQuerier(lowerRouter)
	b.wantGeneral("")
	b.address = netip.MustParseAddr("fe80::1")
	b.configure()
	b.wantQuerier(b.address)
	b.wantGeneral("10")
	b.wantDeltas("")
}

func TestNoQueriesWithoutAnAddress(t *testing.T) {
	b := inInclude(t)
	b.report(wire.Block, "a")
	b.forget()
	b.address = netip.Addr{}
	b.configure()
	b.loseElection()
	b.wait(200)
	b.wantQuerier(netip.Addr{})
	b.wantEmpty()
	b.address = ourAddr
	b.configure()
	b.wantGeneral("210")
}
