package mld

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

// Tests name a source by one letter, and a list of sources by a word. The
// defaults give MALI 270 s and LLQT 2 s.

const (
	lan   mroute.IfIndex = 7
	epoch                = timer.Start
)

var (
	ourAddr      = netip.MustParseAddr("fe80::50")
	lowerRouter  = netip.MustParseAddr("fe80::10")
	higherRouter = netip.MustParseAddr("fe80::90")
	hostAddr     = netip.MustParseAddr("fe80::1000")
	asmGroup     = netip.MustParseAddr("ff0e::1")
	ssmGroup     = netip.MustParseAddr("ff3e::8000:1")
)

// numbered returns base with n in its last four bytes.
func numbered(base netip.Addr, n int) netip.Addr {
	b := base.As16()
	b[12], b[13], b[14], b[15] = byte(n>>24), byte(n>>16), byte(n>>8), byte(n)
	return netip.AddrFrom16(b)
}

func sourceNumber(n int) netip.Addr { return numbered(netip.MustParseAddr("2001:db8::"), n) }

func addrs(letters string) []netip.Addr {
	var list []netip.Addr
	for _, letter := range letters {
		list = append(list, sourceNumber(int(letter)))
	}
	return list
}

func letters(sources ...netip.Addr) string {
	var word []byte
	for _, source := range sources {
		if !source.IsValid() {
			return "*"
		}
		word = append(word, source.As16()[15])
	}
	return string(word)
}

func deny(addrs ...netip.Addr) config.PrefixList {
	var rules []config.PrefixRule
	for _, addr := range addrs {
		rules = append(rules, config.PrefixRule{Prefix: netip.PrefixFrom(addr, 128), Deny: true})
	}
	return config.NewPrefixList(rules...)
}

// testingT is what *testing.T and *rapid.T share.
type testingT interface {
	Helper()
	Fatalf(format string, args ...any)
}

type sentQuery struct {
	at timer.Time
	mroute.Packet
	wire.Query
}

// bench is a Router on one link, and its surroundings.
type bench struct {
	*Router
	t        testingT
	now      timer.Time
	info     mroute.Link
	address  netip.Addr
	settings config.Interface
	group    netip.Addr // the one that the helpers speak of

	rec       *report.Recorder
	refuse    func(mroute.Flow) bool
	interest  map[mroute.Flow]mroute.Interest
	local     map[netip.Addr]bool
	deltas    []string
	onDelta   func()
	sent      []sentQuery
	reported  []mroute.Packet
	announced []announcement
}

type option = func(*config.Interface)

func newBench(t testingT, options ...option) *bench {
	b := &bench{
		t: t, now: epoch, address: ourAddr, settings: config.DefaultInterface("eth0"), group: asmGroup,
		info: mroute.Link{Index: lan, Name: "eth0", MTU: 1500, Up: true, Addrs: []netip.Prefix{netip.PrefixFrom(ourAddr, 64)}},
		rec:  report.NewRecorder(), refuse: func(mroute.Flow) bool { return false }, onDelta: func() {},
		interest: map[mroute.Flow]mroute.Interest{}, local: map[netip.Addr]bool{},
	}
	b.settings.MRD = false // the tests that want it turn it on
	b.Router = must.Value(New(Options{Config: config.Default(), SetInterest: b.SetInterest, SetLocal: b.SetLocal, Observe: b.rec.Observe}))
	b.advance()
	b.configure(options...)
	return b
}

func (b *bench) configure(options ...option) {
	for _, change := range options {
		change(&b.settings)
	}
	b.cfg.Interfaces, b.info.Address = []config.Interface{b.settings}, b.address
	b.step(func() { b.SetLink(b.info) })
}

// step runs events at the bench's time, and takes what they send. It runs no timer that is due at that instant.
func (b *bench) step(events func()) {
	b.Router.now = b.now
	events()
	for _, p := range b.Settle().MLD {
		b.send(p)
	}
}

func (b *bench) advance() { b.step(func() { b.Advance(b.now.Std()) }) }

func (b *bench) next() timer.Time { return timer.FromStd(b.Next()) }

func (b *bench) receive(p mroute.Packet) { b.step(func() { b.Receive(p) }) }

func (b *bench) removeLink() { b.step(func() { b.RemoveLink(lan) }) }

// ssmRange reloads with just these groups in the SSM range.
func (b *bench) ssmRange(groups ...netip.Addr) {
	cfg := *b.cfg
	var rules []config.PrefixRule
	for _, group := range groups {
		rules = append(rules, config.PrefixRule{Prefix: netip.PrefixFrom(group, 128)})
	}
	cfg.SSM.Groups = config.NewPrefixList(rules...)
	b.step(func() { b.want("error", fmt.Sprint(b.Configure(&cfg)), "<nil>") })
}

func (b *bench) limit(groups, sources int) {
	b.cfg.Limits.GroupsPerInterface, b.cfg.Limits.SourcesPerInterface = groups, sources
}

func (b *bench) send(p mroute.Packet) {
	if p.Dst == wire.AllSnoopers && wire.ChecksumOK(p.Payload, b.address, p.Dst) {
		b.announced = append(b.announced, announcement{b.now.Sub(epoch), must.Value(new(wire.Decoder).Decode(p.Payload))})
		return
	}
	if wire.Type(p.Payload[0]) != wire.TypeQuery && wire.ChecksumOK(p.Payload, b.address, p.Dst) && 48+len(p.Payload) <= b.info.MTU {
		b.reported = append(b.reported, p)
		return
	}
	q := sentQuery{at: b.now, Packet: p}
	if err := q.Decode(p.Payload); err != nil || !wire.ChecksumOK(p.Payload, p.Src, p.Dst) ||
		p.Src != b.address || p.Dst != q.Destination() || p.HopLimit != 1 || !p.RouterAlert || 48+len(p.Payload) > b.info.MTU {
		b.t.Fatalf("sent a bad Query: %+v, %v", q, err)
	}
	b.sent = append(b.sent, q)
}

func (b *bench) SetInterest(_ mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
	switch old := b.interest[flow]; {
	case old == interest:
		b.t.Fatalf("%v: interest %d is no change", flow, interest)
	case old == mroute.NoInterest && b.refuse(flow):
		return false
	}
	b.interest[flow] = interest
	if interest == mroute.NoInterest {
		delete(b.interest, flow)
	}
	b.deltas = append(b.deltas, delta(flow, interest))
	b.onDelta()
	return true
}

// delta writes +a for Include, !a for Exclude and -a for NoInterest.
func delta(flow mroute.Flow, interest mroute.Interest) string {
	return "-+!"[interest:interest+1] + letters(flow.Source)
}

func (b *bench) SetLocal(_ mroute.IfIndex, group netip.Addr, listening bool) {
	if b.local[group] == listening {
		b.t.Fatalf("%v: local %v is no change", group, listening)
	}
	b.local[group] = listening
}

// wait runs each timer at its own time.
func (b *bench) wait(seconds float64) {
	end := b.now.Add(time.Duration(seconds * float64(time.Second)))
	for b.next().Due(end) {
		b.now = max(b.now, b.next())
		b.advance()
	}
	b.now = end
}

func (b *bench) hear(from netip.Addr, m wire.Message) {
	b.receive(must.Value(wire.Packet(lan, m, from, wire.AllMLDv2Routers)))
}

func oneRecord(t wire.RecordType, group netip.Addr, sources ...netip.Addr) *wire.Report {
	return &wire.Report{Records: []wire.Record{{Type: t, Group: group, Sources: sources}}}
}

func (b *bench) report(t wire.RecordType, sources string) {
	b.hear(hostAddr, oneRecord(t, b.group, addrs(sources)...))
}

func (b *bench) reportV1() { b.hear(hostAddr, &wire.ReportV1{Group: b.group}) }
func (b *bench) done()     { b.hear(hostAddr, &wire.Done{Group: b.group}) }

func (b *bench) loseElection() { b.hear(lowerRouter, &wire.Query{}) }

// forget drops the deltas and queries so far.
func (b *bench) forget() { b.deltas, b.sent = nil, nil }

func (b *bench) want(what, got, want string) {
	b.t.Helper()
	if got != want {
		b.t.Fatalf("at %v, %s:\n got %s\nwant %s", b.now.Sub(epoch), what, got, want)
	}
}

// formatState writes INCLUDE(a=270) or EXCLUDE=260(a=2 b=0), with the seconds
// left on each timer. Those at 0 are the Exclude List.
func formatState(now, filter timer.Time, sources map[string]timer.Time) string {
	left := func(t timer.Time) float64 { return max(t.Sub(now), 0).Seconds() }
	var list []string
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		list = append(list, fmt.Sprintf("%s=%g", name, left(sources[name])))
	}
	switch {
	case filter.Running():
		return fmt.Sprintf("EXCLUDE=%g(%s)", left(filter), strings.Join(list, " "))
	case len(list) > 0:
		return fmt.Sprintf("INCLUDE(%s)", strings.Join(list, " "))
	}
	return "none"
}

func (b *bench) wantState(want string) {
	b.t.Helper()
	filter, sources := timer.Off, map[string]timer.Time{}
	if g := b.links[lan].group(b.group); g != nil {
		filter = g.filter
		for s := range g.eachSource {
			if s.listed {
				sources[letters(s.addr)] = s.timer
			}
		}
	}
	b.want("state", formatState(b.now, filter, sources), want)
}

// wantDeltas checks the deltas since the last call, in order.
func (b *bench) wantDeltas(want string) {
	b.t.Helper()
	b.want("deltas", strings.Join(b.deltas, " "), want)
	b.deltas = nil
}

// wantQueries checks the specific queries since the last call: Q() is Q(MA),
// Q(ab) is Q(MA,{a,b}), and a trailing S is the S flag.
func (b *bench) wantQueries(want string) {
	b.t.Helper()
	var got []string
	for _, q := range b.sent {
		if q.Group.IsValid() {
			got = append(got, "Q("+letters(q.Sources...)+")"+map[bool]string{true: "S"}[q.Suppress])
		}
	}
	b.want("queries", strings.Join(got, " "), want)
	b.sent = nil
}

// wantGeneral checks at which seconds General Queries went out since the last call.
func (b *bench) wantGeneral(want string) {
	b.t.Helper()
	var got []string
	for _, q := range b.sent {
		if !q.Group.IsValid() {
			got = append(got, fmt.Sprint(q.at.Sub(epoch).Seconds()))
		}
	}
	b.want("General Queries", strings.Join(got, " "), want)
	b.sent = nil
}

func (b *bench) wantCount(c *report.Counter, want int) {
	b.t.Helper()
	b.want(c.Name, fmt.Sprint(b.rec.Tally(c).Value), fmt.Sprint(want))
}

func (b *bench) wantQuerier(want netip.Addr) {
	b.t.Helper()
	querier, isQuerier := b.Interface(lan).Querier, b.Interface(lan).IsQuerier
	b.want("querier", fmt.Sprint(querier, isQuerier), fmt.Sprint(want, want.IsValid() && want == b.address))
}

// wantEmpty checks that no membership has left anything behind.
func (b *bench) wantEmpty() {
	b.t.Helper()
	left := b.Interface(lan).Groups + len(b.interest)
	for _, l := range b.links {
		left += l.sources.Len()
	}
	if left > 0 || slices.Contains(slices.Collect(maps.Values(b.local)), true) {
		b.t.Fatalf("left behind: %d groups, interest %v, local %v", b.Interface(lan).Groups, b.interest, b.local)
	}
}
