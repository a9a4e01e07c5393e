package router

import (
	"fmt"
	"testing"
	"time"

	"pimd/internal/api"
	mldwire "pimd/mld/wire"
	"pimd/test/must"
)

func TestEachInterfaceHasItsCountsAndTimers(t *testing.T) {
	g := newRig(t, bothLinks)
	g.listen(mldwire.Allow, group, source)
	g.receive(edited(hello(down, downstream), func(b []byte) []byte { return b[:5] }))
	g.wait(10 * time.Second)
	g.step(func() {})
	rows := g.r.Interfaces(api.Filter{})
	toSource, toHosts := rows[0].Messages, rows[1].Messages
	equal(t, "up", fmt.Sprint(toSource.Hellos.Received, toSource.JoinPrunes, toSource.Reports, toSource.Faults), "1 {0 1} 0 0")
	equal(t, "down", fmt.Sprint(toHosts.Hellos, toHosts.JoinPrunes, toHosts.Queries, toHosts.Reports, toHosts.Faults), "{0 1} {0 0} {0 1} 1 1")
	timers := rows[1].Timers
	equal(t, "next Hello", timers.NextHello >= 19 && timers.NextHello <= 19.25, true)
	timers.NextHello = 0
	equal(t, "timers", timers, api.Timers{Hello: 30, Join: 60, Query: 125, Robustness: 2, NextQuery: 20.25})
}

func TestRPF(t *testing.T) {
	g := newRig(t, bothLinks)
	row := must.Value(g.r.RPF(embedded(0)))
	equal(t, "of a group", fmt.Sprint(row.Address, row.Incoming, row.Upstream, row.NextHops), fmt.Sprint(embeddedRP(0), "up", upstream, []api.NextHop{{Interface: "up", Gateway: upstream}}))
	equal(t, "our own", must.Value(g.r.RPF(global)).Self, true)
	_, err := g.r.RPF(group)
	equal(t, "without an RP", fmt.Sprint(err), "ff3e::1 has no RP: source-specific groups have no RP")
}

func TestAnRPOfOursNamesItsAnycastPeers(t *testing.T) {
	g := newRig(t, bothLinks+`
[rp]
enabled = true
addresses = ["2001:db8:2::1"]
anycast = { local = "2001:db8:aa::1", peers = ["2001:db8:aa::1", "2001:db8:aa::2"] }`)
	rows := collect(t, g.r.RPs(api.Filter{}))
	equal(t, "before any group is in use", fmt.Sprint(len(rows), rows[0].Address, rows[0].AnycastPeers), "1 2001:db8:2::1 [2001:db8:aa::2]")
}

func TestALinkThatIsGoneKeepsItsName(t *testing.T) {
	g := newRig(t, bothLinks)
	g.step(func() { g.r.RemoveLink(up) })
	equal(t, "name", g.r.Name(up), "up")
}
