// Package report is how the core tells the operator what happened: counters
// that remember their last occasion, and events. It does no I/O.
package report

import (
	"iter"
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// Counter is one thing that is counted. Declare each in a package-level
// variable. Its name is released API: JSON and metrics show it.
type Counter struct {
	Name    string // snake_case, starting with the protocol
	Meaning string // for a fault, the reason, in words for the operator
	Fault   bool   // a drop or a refusal, which earns a rate-limited log line
	Limit   bool   // a refusal that a higher setting under [limits] would end
	index   int
	blocks  bool // it can be why a stream is missing
}

var (
	counters []*Counter
	byName   = map[string]*Counter{}
)

// Named returns the counter of a name, or nil.
func Named(name string) *Counter { return byName[name] }

// NewCounter declares a counter of ordinary work.
func NewCounter(name, meaning string) *Counter {
	c := &Counter{Name: name, Meaning: meaning, index: len(counters)}
	counters, byName[name] = append(counters, c), c
	return c
}

// NewFault declares a counter of drops or refusals.
func NewFault(name, reason string) *Counter {
	c := NewWarning(name, reason)
	c.blocks = true
	return c
}

// NewLimit declares a counter of what a limit refuses.
func NewLimit(name, reason string) *Counter {
	c := NewFault(name, reason)
	c.Limit = true
	return c
}

// NewWarning declares a counter of faults that LastFault leaves out, because
// they hold no stream back or the state itself shows them.
func NewWarning(name, reason string) *Counter {
	c := NewCounter(name, reason)
	c.Fault = true
	return c
}

// About says what a count or an event concerned. Any field may be zero.
type About struct {
	IfIndex mroute.IfIndex
	mroute.Flow
	Peer netip.Addr // a neighbor, host or RP
}

// Tally is a counter's value and its last occasion.
type Tally struct {
	Value uint64
	Last  About
	At    timer.Time
}

// EventKind names a change of state. The names are released API.
type EventKind string

// Event is a change of state, for `pimd watch` and the log.
type Event struct {
	Kind EventKind
	About
	Notable bool // rare enough to be logged at info level
}

// Recorder collects counts and events. Its owner calls Begin before each step and
// takes Events after it.
type Recorder struct {
	Now     timer.Time
	Events  []Event
	tallies []Tally
	perLink map[mroute.IfIndex][]uint64
	recent  [recentFaults]Fault
}

// NewRecorder returns a recorder with every counter at zero.
func NewRecorder() *Recorder {
	return &Recorder{tallies: make([]Tally, len(counters)), perLink: map[mroute.IfIndex][]uint64{}}
}

// Begin starts a step. It lets go of a list of events that a burst made large.
func (r *Recorder) Begin(now timer.Time) {
	if r.Now, r.Events = now, r.Events[:0]; cap(r.Events) > 4096 {
		r.Events = nil
	}
}

// Count adds one to a counter.
func (r *Recorder) Count(c *Counter, about About) { r.Add(c, 1, about) }

// Add adds n to a counter.
func (r *Recorder) Add(c *Counter, n uint64, about About) {
	t := &r.tallies[c.index]
	t.Value, t.Last, t.At = t.Value+n, about, r.Now
	r.addOnLink(c, n, about.IfIndex)
	if c.blocks && about.Group.IsValid() {
		*r.slot(about.Group) = Fault{c, about, r.Now}
	}
}

// Reset sets a counter to zero. `why` still knows its last faults.
func (r *Recorder) Reset(c *Counter) { r.tallies[c.index] = Tally{} }

// Tally returns the state of a counter.
func (r *Recorder) Tally(c *Counter) Tally { return r.tallies[c.index] }

// All yields every counter.
func (r *Recorder) All() iter.Seq2[*Counter, Tally] {
	return func(yield func(*Counter, Tally) bool) {
		for i, c := range counters {
			if !yield(c, r.tallies[i]) {
				return
			}
		}
	}
}

// Observe records what an Observer is told.
func (r *Recorder) Observe(e mroute.Event) {
	about := About{IfIndex: e.IfIndex, Flow: e.Flow, Peer: e.Peer}
	if e.Count > 0 {
		r.Add(byName[e.Name], e.Count, about)
	} else {
		r.Events = append(r.Events, Event{Kind: EventKind(e.Name), About: about, Notable: e.Notable})
	}
}
