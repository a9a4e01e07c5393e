package mld

import (
	"maps"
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
)

const alphabet = "abcde"

// A set of sources is a word.
func minus(a, b string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(b, r) {
			return -1
		}
		return r
	}, a)
}

func times(a, b string) string { return minus(a, minus(a, b)) }

// model is one group at a Querier, written as the RFC's tables are.
type model struct {
	now, filter, olderHost timer.Time
	timers                 map[string]timer.Time
	static                 string
}

func (m *model) lists() (running, stopped string) {
	for _, name := range slices.Sorted(maps.Keys(m.timers)) {
		if m.timers[name].Running() {
			running += name
		} else {
			stopped += name
		}
	}
	return running, stopped
}

func (m *model) each(set string, do func(name string)) {
	for _, r := range set {
		do(string(r))
	}
}

func (m *model) set(set string, t timer.Time) { m.each(set, func(s string) { m.timers[s] = t }) }
func (m *model) delete(set string)            { m.each(set, func(s string) { delete(m.timers, s) }) }
func (m *model) llqt() timer.Time             { return m.now.Add(2 * time.Second) }
func (m *model) query(set string) {
	m.each(set, func(s string) { m.timers[s] = min(m.timers[s], m.llqt()) })
}

func (m *model) record(t wire.RecordType, sources string) {
	switch v1 := m.now < m.olderHost; {
	case v1 && t == wire.Block:
		return
	case v1 && t == wire.ToExclude:
		sources = ""
	}
	mali := m.now.Add(270 * time.Second)
	if x, y := m.lists(); m.filter.Running() {
		m.inExclude(t, x, y, sources, mali)
	} else {
		m.inInclude(t, x, sources, mali)
	}
}

func (m *model) inInclude(t wire.RecordType, a, b string, mali timer.Time) {
	switch t {
	case wire.IsInclude, wire.Allow:
		m.set(b, mali)
	case wire.Block:
		m.query(times(a, b))
	case wire.ToInclude:
		m.set(b, mali)
		m.query(minus(a, b))
	case wire.ToExclude:
		m.query(times(a, b))
		fallthrough
	case wire.IsExclude:
		m.set(minus(b, a), timer.Off)
		m.delete(minus(a, b))
		m.filter = mali
	}
}

func (m *model) inExclude(t wire.RecordType, x, y, a string, mali timer.Time) {
	switch t {
	case wire.IsInclude, wire.Allow:
		m.set(a, mali)
	case wire.Block:
		m.set(minus(a, x+y), m.filter)
		m.query(minus(a, y))
	case wire.ToInclude:
		m.set(a, mali)
		m.query(minus(x, a))
		m.filter = min(m.filter, m.llqt())
	case wire.IsExclude:
		m.set(minus(a, x+y), mali)
		m.delete(minus(x+y, a))
		m.filter = mali
	case wire.ToExclude:
		m.set(minus(a, x+y), m.filter)
		m.delete(minus(x+y, a))
		m.query(minus(a, y))
		m.filter = mali
	}
}

func (m *model) advance(now timer.Time) {
	m.now = now
	for name, t := range m.timers {
		if t.Due(now) {
			m.timers[name] = timer.Off
		}
	}
	if m.filter <= now {
		running, stopped := m.lists()
		m.filter = timer.Off
		m.delete(stopped)
		if running == "" {
			m.olderHost = timer.Off
		}
	}
}

// wanted is Table 6.
func (m *model) wanted() string {
	running, stopped := m.lists()
	switch {
	case strings.Contains(m.static, "*"):
		return alphabet
	case m.filter.Running():
		running = minus(alphabet, stopped)
	}
	return times(alphabet, running+m.static)
}

// wanted is what PIM makes of the interest (RFC 7761 section 4.1.5).
func (b *bench) wanted() (word string) {
	anySource := b.interest[mroute.Flow{Group: b.group}] == mroute.Include
	for _, source := range addrs(alphabet) {
		if i := b.interest[mroute.Flow{Source: source, Group: b.group}]; i == mroute.Include || anySource && i != mroute.Exclude {
			word += letters(source)
		}
	}
	return word
}

func drawWord(t *rapid.T, from string) string {
	return string(rapid.SliceOfN(rapid.SampledFrom([]byte(from)), 0, 4).Draw(t, "sources"))
}

func drawType(t *rapid.T) wire.RecordType {
	return wire.RecordType(rapid.IntRange(1, 6).Draw(t, "type"))
}

func drawSeconds(t *rapid.T) float64 {
	return rapid.SampledFrom([]float64{0.5, 1, 2, 8, 130, 260}).Draw(t, "seconds")
}

func TestAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, m := newBench(t), &model{now: epoch, timers: map[string]timer.Time{}}
		before, throughout := "", alphabet
		b.onDelta = func() { throughout = times(throughout, b.wanted()) }
		record := func(t *rapid.T) {
			kind, sources := drawType(t), drawWord(t, alphabet)
			b.report(kind, sources)
			m.record(kind, sources)
		}
		t.Repeat(map[string]func(*rapid.T){
			"record": record, "another record": record, "a third record": record,
			"v1 report": func(*rapid.T) {
				b.reportV1()
				m.record(wire.IsExclude, "")
				m.olderHost = m.now.Add(260 * time.Second)
			},
			"done": func(*rapid.T) {
				if b.done(); m.now < m.olderHost {
					m.record(wire.ToInclude, "")
				}
			},
			"static": func(t *rapid.T) {
				m.static = drawWord(t, "ab*")
				b.configure(staticJoins(m.static))
			},
			"wait": func(t *rapid.T) {
				// Stopping at each timer keeps one transition to a step.
				b.wait(min(drawSeconds(t), b.next().Sub(b.now).Seconds()))
				m.advance(b.now)
			},
			"": func(*rapid.T) {
				b.wantState(formatState(m.now, m.filter, m.timers))
				b.want("wanted", b.wanted(), m.wanted())
				b.want("unwanted in between", minus(times(before, m.wanted()), throughout), "")
				before, throughout = m.wanted(), alphabet
			},
		})
		b.configure(staticJoins(""))
		b.wait(270)
		b.wantEmpty()
	})
}

// Whatever is refused or reconfigured meanwhile, nothing outlives its listeners.
func TestAnySequenceLeavesNothingBehind(t *testing.T) {
	changes := []option{
		immediateLeave, mldOff, boundary, version1, mapTo("ab"), mapTo("bc"), staticJoins("*"), staticJoins("ab"),
		func(s *config.Interface) { s.MLDSources = deny(addrs("b")...) },
		func(s *config.Interface) { *s = config.DefaultInterface("eth0") },
	}
	rapid.Check(t, func(t *rapid.T) {
		b := newBench(t)
		b.limit(2, 6)
		t.Repeat(b.anyActions(changes))
		b.configure(staticJoins(""))
		if rapid.Bool().Draw(t, "remove") {
			b.removeLink()
			b.want("a timer runs", map[bool]string{true: "yes"}[b.next().Running()], "")
		} else {
			b.wait(270)
		}
		b.wantEmpty()
	})
}

func (b *bench) anyActions(changes []option) map[string]func(*rapid.T) {
	hear := func(t *rapid.T) {
		group := rapid.SampledFrom([]netip.Addr{asmGroup, asmGroup, ssmGroup, asmGroup.Next()}).Draw(t, "group")
		record := oneRecord(drawType(t), group, addrs(drawWord(t, alphabet))...)
		b.hear(rapid.SampledFrom([]netip.Addr{hostAddr, ourAddr, lowerRouter}).Draw(t, "from"), rapid.SampledFrom([]wire.Message{
			record, record, record, &wire.ReportV1{Group: group}, &wire.Done{Group: group},
			&wire.Query{Group: group, Sources: record.Records[0].Sources}, &wire.Query{V1: true, Group: group},
		}).Draw(t, "message"))
	}
	return map[string]func(*rapid.T){
		"hear": hear, "hear another": hear, "hear a third": hear,
		"wait":      func(t *rapid.T) { b.wait(drawSeconds(t)) },
		"configure": func(t *rapid.T) { b.configure(rapid.SampledFrom(changes).Draw(t, "change")) },
		"refuse": func(t *rapid.T) {
			refused := drawWord(t, alphabet+"*")
			b.refuse = func(f mroute.Flow) bool { return strings.Contains(refused, letters(f.Source)) }
		},
		"ssm range": func(t *rapid.T) {
			ssm := rapid.SampledFrom([]netip.Addr{asmGroup, ssmGroup}).Draw(t, "ssm")
			b.ssmRange(ssm)
		},
		"": func(*rapid.T) {
			for flow, interest := range b.interest {
				if interest == mroute.Exclude && b.interest[mroute.Flow{Group: flow.Group}] != mroute.Include {
					b.t.Fatalf("%v is excluded without its (*,G)", flow)
				}
			}
		},
	}
}
