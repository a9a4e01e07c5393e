package pim

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/mroute"
)

type script = func(w *world)

// figure is a state table of RFC 7761. What follows a comma in the name of a
// state or an event makes a variant of it.
type figure struct {
	start          script
	states, events map[string]script
	state          func(w *world) string
	messages       string   // a pattern for those that belong to the machine
	rows, columns  []string // every pair of them must have a cell
}

// cell holds two views, each "STATE entry; messages": one just after the
// event, and one of the next thing that a timer changes or sends, if any does.
type cell struct{ from, event, now, then string }

func (f figure) view(w *world) string {
	pattern := regexp.MustCompile(f.messages)
	sent := slices.DeleteFunc(w.log, func(text string) bool { return !pattern.MatchString(text) })
	w.forget()
	return strings.Join(append([]string{f.state(w) + " " + w.entry()}, sent...), "; ")
}

func (f figure) run(t *testing.T, cells []cell) {
	covered := map[[2]string]bool{}
	for _, c := range cells {
		row, _, _ := strings.Cut(c.from, ", ")
		column, _, _ := strings.Cut(c.event, ", ")
		covered[[2]string{row, column}] = true
		t.Run(c.from+"/"+c.event, func(t *testing.T) {
			w := newWorld(t)
			f.start(w)
			f.states[c.from](w)
			equal(t, "state before", strings.Fields(f.state(w))[0], row)
			w.forget()
			f.events[c.event](w)
			equal(t, "at once", f.view(w), c.now)
			equal(t, "then", f.next(w), c.then)
		})
	}
	for _, row := range f.rows {
		for _, column := range f.columns {
			if !covered[[2]string{row, column}] {
				t.Errorf("no cell for %q in %s", column, row)
			}
		}
	}
}

func (f figure) next(w *world) string {
	rest, view := f.view(w), ""
	if took, ok := w.waitUntil(300*time.Second, func() bool { view = f.view(w); return view != rest }); ok {
		return fmt.Sprintf("%gs: %s", took.Seconds(), view)
	}
	return ""
}

// fill replaces placeholders, for two figures that differ only in their tree.
func fill(cells []cell, pairs ...string) []cell {
	r, filled := strings.NewReplacer(pairs...), slices.Clone(cells)
	for i, c := range cells {
		filled[i].now, filled[i].then = r.Replace(c.now), r.Replace(c.then)
	}
	return filled
}

func nothing(*world) {}

func after(seconds time.Duration) script { return func(w *world) { w.wait(seconds * time.Second) } }

func all(scripts ...script) script {
	return func(w *world) {
		for _, s := range scripts {
			s(w)
		}
	}
}

// says has a neighbor send a Join/Prune.
func says(from, to string, hold uint16, entries string) script {
	return func(w *world) { w.joinPrune(from, to, hold, entries) }
}

func arrives(in mroute.IfIndex) script { return func(w *world) { w.data(in, 1) } }

func streams(in mroute.IfIndex) script { return func(w *world) { w.stream(in) } }

func listens(index mroute.IfIndex, source string) script {
	return func(w *world) { w.listen(index, source, "G") }
}

func leaves(index mroute.IfIndex, source string) script {
	return func(w *world) { w.leave(index, source) }
}

func routes(name string, preference, metric uint32, hops ...mroute.NextHop) script {
	return func(w *world) { w.route(name, preference, metric, hops...) }
}

func staysOnRPT(w *world) { w.configure(neverSwitch) }

// row returns what `show routes` says of (S,G) or (*,G).
func (w *world) row(source string) Route {
	for row := range w.r.Routes(mroute.Flow{}) {
		if row.Group == addr("G") && row.Source == addr(source) {
			return row
		}
	}
	return Route{}
}

func (w *world) downstreamOf(source string, index mroute.IfIndex) Downstream {
	for _, d := range w.row(source).Downstream {
		if d.IfIndex == index {
			return d
		}
	}
	return Downstream{}
}

// abbreviations are the RFC's for the states that `show routes` spells out.
var abbreviations = map[State]string{
	"": "NI", "join": "J", "prune": "P", "prune-pending": "PP", "join-pending": "JP", "winner": "W", "loser": "L",
}
