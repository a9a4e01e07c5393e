package probe

import (
	"fmt"
	"net/netip"
	"strings"
	"time"
)

// Seconds is a duration as JSON shows it, to the microsecond.
type Seconds float64

func secondsOf(d time.Duration) Seconds { return Seconds(d.Microseconds()) / 1e6 }

// Duration converts s.
func (s Seconds) Duration() time.Duration {
	return time.Duration(s * Seconds(time.Second)).Round(time.Microsecond)
}

func (s Seconds) String() string {
	if s < 1 {
		return s.Duration().String()
	}
	return s.Duration().Round(time.Millisecond).String()
}

// SendResult sums up one Run of a Sender.
type SendResult struct {
	Group    netip.Addr `json:"group"`
	Port     uint16     `json:"port"`
	Size     int        `json:"size"`
	HopLimit int        `json:"hop_limit"`
	Sent     uint64     `json:"sent"`
	Duration Seconds    `json:"duration_seconds"`
}

// String returns one line, without a newline.
func (r SendResult) String() string {
	return fmt.Sprintf("%v port %d: sent %d of %d bytes with hop limit %d in %v",
		r.Group, r.Port, r.Sent, r.Size, r.HopLimit, r.Duration)
}

// Counts are the fates of datagrams.
type Counts struct {
	Received   uint64 `json:"received"`   // different ones
	Lost       uint64 `json:"lost"`       // missing between the lowest number and the highest
	Duplicates uint64 `json:"duplicates"` // copies after the first
	Reordered  uint64 `json:"reordered"`  // came after one with a higher number
}

func (c Counts) text() string {
	return fmt.Sprintf("received %d, lost %d, duplicates %d, reordered %d", c.Received, c.Lost, c.Duplicates, c.Reordered)
}

// SourceResult is what came from one Sender. An address that sent twice has two.
type SourceResult struct {
	Source netip.Addr `json:"source"`
	Counts
	// First is above zero if the start was lost, or the Sender began before the join.
	First       uint64  `json:"first_sequence"`
	Last        uint64  `json:"last_sequence"`
	TimeToFirst Seconds `json:"time_to_first_seconds"` // from the join
}

// Result sums up what a Listener has seen.
type Result struct {
	Group     netip.Addr     `json:"group"`
	Port      uint16         `json:"port"`
	Counts                   // of all sources
	Sources   []SourceResult `json:"sources"`
	Foreign   uint64         `json:"foreign"`   // datagrams that are not a Sender's
	Overflows uint64         `json:"overflows"` // dropped by the Listener's own socket
	Duration  Seconds        `json:"duration_seconds"`
}

// String returns a line of totals and two for each source, without a final newline.
func (r Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%v port %d: %s in %v", r.Group, r.Port, r.text(), r.Duration)
	for _, s := range r.Sources {
		fmt.Fprintf(&b, "\n  from %v: %s\n    numbers %d to %d, the first %v after the join",
			s.Source, s.text(), s.First, s.Last, s.TimeToFirst)
	}
	if r.Foreign > 0 {
		fmt.Fprintf(&b, "\n  not from pimd send: %d", r.Foreign)
	}
	if r.Overflows > 0 {
		fmt.Fprintf(&b, "\n  dropped by this host's socket, not by the network: %d", r.Overflows)
	}
	return b.String()
}
