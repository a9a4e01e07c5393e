package mld

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pimd/config"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

// upstream is a bench whose link has mld_proxy.
type upstream struct{ *bench }

func asProxy(i *config.Interface) { i.MLDProxy, i.PIM, i.MLD = true, false, false }

func newUpstream(t testingT, options ...option) upstream {
	return upstream{newBench(t, append(options, asProxy)...)}
}

// set applies words such as "+*", "+ab" (include), "-a" (exclude) and "!a" (no interest) in one step.
func (u upstream) set(words string) {
	interests := map[byte]mroute.Interest{'+': mroute.Include, '-': mroute.Exclude, '!': mroute.NoInterest}
	u.step(func() {
		for _, word := range strings.Fields(words) {
			sources := addrs(word[1:])
			if word[1:] == "*" {
				sources = []netip.Addr{{}}
			}
			for _, source := range sources {
				u.SetUpstreamInterest(lan, mroute.Flow{Source: source, Group: u.group}, interests[word[0]])
			}
		}
	})
}

func (u upstream) ask(q wire.Query) {
	q.MaxResponse = max(q.MaxResponse, time.Second)
	u.receive(u.message(&q, lowerRouter, q.Destination()))
}

// records lets time pass, and takes what has been reported. MLDv1 has the types 131 and 132.
func (u upstream) records(d time.Duration) (records []wire.Record) {
	u.pass(d)
	for _, p := range u.reported {
		switch m := must.Value(new(wire.Decoder).Decode(p.Payload)).(type) {
		case *wire.Report:
			u.want("destination", p.Dst.String(), "ff02::16")
			records = append(records, m.Records...)
		case *wire.ReportV1:
			u.want("destination", p.Dst.String(), m.Group.String())
			records = append(records, wire.Record{Type: 131, Group: m.Group})
		case *wire.Done:
			u.want("destination", p.Dst.String(), "ff02::2")
			records = append(records, wire.Record{Type: 132, Group: m.Group})
		}
	}
	u.reported = nil
	return records
}

func (u upstream) wantReports(d time.Duration, want string) {
	u.t.Helper()
	var words []string
	for _, r := range u.records(d) {
		words = append(words, fmt.Sprintf("%v(%s)", r.Type, letters(r.Sources...)))
	}
	u.want("reports", strings.NewReplacer("type_131()", "report", "type_132()", "done").Replace(strings.Join(words, " ")), want)
}

func TestSection6_1_Table1(t *testing.T) {
	for _, c := range []struct{ before, change, want string }{
		{"", "+ab", "allow(ab)"},
		{"+ab", "!a +c", "allow(c) block(a)"},
		{"+a", "!a", "block(a)"},
		{"+* -ab", "!a -c", "allow(a) block(c)"},
		{"+* -a", "+a", "allow(a)"},
		{"", "+*", "to_ex()"},
		{"+a", "-b +*", "to_ex(b)"},
		{"+* +a -b", "!*", "to_in(a)"},
		{"+*", "!*", "to_in()"},
		{"+*", "+a", ""},
		{"", "-a", ""},
	} {
		u := newUpstream(t)
		u.set(c.before)
		u.records(time.Minute)
		u.set(c.change)
		u.wantReports(0, c.want)
		u.wantReports(time.Second, c.want)
		u.wantReports(time.Hour, "")
	}
}

func TestSection6_1_ChangesAreMergedWithPendingOnes(t *testing.T) {
	u := newUpstream(t)
	u.set("+a")
	u.set("+b")
	u.wantReports(time.Minute, "allow(a) allow(ab) allow(b)")
	u.set("+*")
	u.set("-c")
	u.wantReports(time.Minute, "to_ex() to_ex(c) block(c) block(c)")
}

func TestSection6_3_Responses(t *testing.T) {
	for _, c := range []struct {
		state   string
		queries []string // the sources of specific ones
		want    string
	}{
		{"+ab", []string{""}, "is_in(ab)"},
		{"+* -a +b", []string{""}, "is_ex(a)"},
		{"+ab", []string{"bc"}, "is_in(b)"},
		{"+* -a", []string{"abc"}, "is_in(bc)"},
		{"+a", []string{"b"}, ""},
		{"+abc", []string{"a", "c"}, "is_in(ac)"},
		{"+abc", []string{"a", ""}, "is_in(abc)"},
		{"+abc", []string{"", "a"}, "is_in(abc)"},
		{"", []string{""}, ""},
	} {
		u := newUpstream(t)
		u.set(c.state)
		u.records(time.Minute)
		for _, sources := range c.queries {
			u.ask(wire.Query{Group: u.group, Sources: addrs(sources)})
		}
		u.wantReports(0, "")
		u.wantReports(time.Second, c.want)
		u.wantReports(time.Hour, "")
	}
}

func TestSection6_3_ManyGroupsAreAnsweredInTimeAndInBatches(t *testing.T) {
	const groups = 10_000
	u := newUpstream(t)
	u.step(func() {
		for n := range groups {
			u.SetUpstreamInterest(lan, mroute.Flow{Group: numbered(asmGroup, n)}, mroute.Include)
		}
	})
	u.want("Reports of 72 records", fmt.Sprint(len(u.reported)), "139")
	u.records(time.Minute)
	u.ask(wire.Query{})
	answered := 0
	for range 1000 {
		batch := len(u.records(time.Millisecond))
		if answered += batch; batch > responseBatch {
			t.Fatalf("%d records at once", batch)
		}
	}
	u.want("answered", fmt.Sprint(answered, u.Interface(lan).Groups), fmt.Sprint(groups, groups))
}

func TestSection5_2_16_LongSourceLists(t *testing.T) {
	u := newUpstream(t)
	summary := func(interest mroute.Interest, first int, anySource mroute.Interest) (words []string) {
		u.step(func() {
			for n := range 200 {
				u.SetUpstreamInterest(lan, mroute.Flow{Source: sourceNumber(first + n), Group: u.group}, interest)
			}
			u.SetUpstreamInterest(lan, mroute.Flow{Group: u.group}, anySource)
		})
		for _, r := range u.records(0) {
			words = append(words, fmt.Sprint(r.Type, ":", len(r.Sources)))
		}
		u.records(time.Minute)
		return words
	}
	u.want("included", fmt.Sprint(summary(mroute.Include, 1, mroute.NoInterest)), "[allow:89 allow:89 allow:22]")
	u.want("excluded", fmt.Sprint(summary(mroute.Exclude, 1000, mroute.Include)), "[to_ex:89]")
	u.want("included again", fmt.Sprint(summary(mroute.NoInterest, 1000, mroute.NoInterest)), "[to_in:89 allow:89 allow:22]")
}

func TestSection8_2_1_MLDv1Querier(t *testing.T) {
	u := newUpstream(t)
	u.set("+a")
	u.wantReports(0, "allow(a)")
	u.ask(wire.Query{V1: true})
	u.wantReports(time.Second, "report")
	u.set("+b +* !a")
	u.wantReports(time.Minute, "")
	u.set("!b !*")
	u.wantReports(time.Second, "done done")
	u.set("+a")
	u.wantReports(time.Second, "report report")

	u.ask(wire.Query{V1: true})
	u.receive(u.message(&wire.ReportV1{Group: u.group}, hostAddr, u.group))
	u.wantReports(259*time.Second, "")
	u.want("version", fmt.Sprint(u.Interface(lan).Version), "1")
	u.wantReports(2*time.Second, "is_in(a)")
	u.want("version", fmt.Sprint(u.Interface(lan).Version), "2")
}

func TestSSMBelowAnMLDv1QuerierIsAFault(t *testing.T) {
	u := newUpstream(t, func(i *config.Interface) { i.MLDVersion = 1 })
	u.group = ssmGroup
	u.set("+a")
	u.wantReports(0, "report")
	u.want("faults", fmt.Sprint(u.rec.Tally(sourcesNotPassed).Value), "1")
}

func TestUpstreamLinkIsNoRouter(t *testing.T) {
	u := newUpstream(t)
	u.receive(u.message(&wire.Report{Records: []wire.Record{{Type: wire.ToExclude, Group: asmGroup}}}, hostAddr, wire.AllMLDv2Routers))
	u.set("+a")
	u.records(time.Minute)
	u.receive(u.message(&wire.Query{}, sourceNumber(1), wire.AllNodes))
	u.wantReports(time.Hour, "")
	u.want("Queries, interest and faults", fmt.Sprint(len(u.sent), len(u.interest), u.rec.Tally(badSender).Value), "0 0 1")
}

func TestUpstreamMembershipsEnd(t *testing.T) {
	for want, event := range map[string]func(upstream){
		"to_in()":  func(u upstream) { u.step(u.Shutdown) },
		"to_in() ": func(u upstream) { u.configure(func(i *config.Interface) { i.MLDProxy = false }) },
		"":         upstream.removeLink,
	} {
		u := newUpstream(t)
		u.set("+*")
		u.ask(wire.Query{Group: u.group})
		u.records(0)
		event(u)
		u.wantReports(time.Hour, strings.TrimSpace(want))
	}
}

// Whatever is set and asked, a router on the link comes to want the same, and nothing is left at the end.
func TestRouterFollowsTheProxy(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u, router := newUpstream(t), newBench(t)
		router.address = lowerRouter
		router.info.Addrs = nil
		router.configure()
		run := func(d time.Duration) {
			for end := u.now.Add(d); u.now < end; {
				for _, p := range u.reported {
					router.receive(p)
				}
				for _, q := range router.sent {
					u.receive(q.Packet)
				}
				u.reported, router.sent = nil, nil
				step := max(timer.Earliest(u.next(), router.next(), end).Sub(u.now), 0)
				u.pass(step)
				router.pass(step)
			}
		}
		words := []string{"+*", "!*", "+a", "-a", "!a", "+b", "-b", "!b", "+ab", "!ab"}
		for _, word := range rapid.SliceOf(rapid.SampledFrom(words)).Draw(t, "changes") {
			u.set(word)
			run(rapid.SampledFrom([]time.Duration{0, time.Second / 3, 5 * time.Second}).Draw(t, "pause"))
		}
		run(10 * time.Minute)
		rows := func(b *bench) (rows []string) {
			for g := range b.Groups(lan, netip.Addr{}) {
				rows = append(rows, fmt.Sprint(g.Mode, letters(g.Sources...)))
			}
			return rows
		}
		if got, want := rows(router), rows(u.bench); !slices.Equal(got, want) {
			t.Fatalf("the router has %v, and the proxy %v", got, want)
		}
		u.set("!* !ab")
		run(time.Minute)
		u.want("left over", fmt.Sprint(u.links[lan].host.memberships.Len(), u.Interface(lan).Groups, rows(router)), "0 0 []")
	})
}
