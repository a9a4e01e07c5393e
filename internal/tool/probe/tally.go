package probe

import (
	"math/bits"
	"net/netip"
	"slices"
	"time"
)

// maxStreams bounds the memory that forged senders can take.
const maxStreams = 100_000

// tally is what a Listener has counted.
type tally struct {
	streams   []*stream // by first arrival
	byKey     map[streamKey]*stream
	received  uint64
	foreign   uint64
	overflows uint32
}

type streamKey struct {
	source netip.Addr
	id     uint32
}

// stream is what has come from one Sender.
type stream struct {
	SourceResult
	arrived map[uint64]uint64 // a bit for each sequence number, in words of 64
	repeats map[uint64]int
}

func (t *tally) add(d datagram, sinceJoin time.Duration) {
	t.overflows = max(t.overflows, d.overflows)
	h, ok := parseHeader(d.start)
	key := streamKey{d.source, h.stream}
	s := t.byKey[key]
	if !ok || s == nil && len(t.streams) == maxStreams {
		t.foreign++
		return
	}
	if s == nil {
		s = &stream{arrived: map[uint64]uint64{}, repeats: map[uint64]int{}}
		s.Source, s.First, s.TimeToFirst = d.source, h.sequence, secondsOf(sinceJoin)
		if t.byKey == nil {
			t.byKey = map[streamKey]*stream{}
		}
		t.streams, t.byKey[key] = append(t.streams, s), s
	}
	if s.add(h.sequence) {
		t.received++
	}
}

// add counts one datagram, and reports whether it is new.
func (s *stream) add(sequence uint64) bool {
	word, bit := sequence/64, uint64(1)<<(sequence%64)
	if s.arrived[word]&bit != 0 {
		s.repeats[sequence]++
		s.Duplicates++
		return false
	}
	s.arrived[word] |= bit
	if sequence < s.Last {
		s.Reordered++
	}
	s.First, s.Last = min(s.First, sequence), max(s.Last, sequence)
	s.Received++
	s.Lost = s.Last - s.First + 1 - s.Received
	return true
}

func (t *tally) result() Result {
	r := Result{Sources: []SourceResult{}, Foreign: t.foreign, Overflows: uint64(t.overflows)}
	for _, s := range t.streams {
		r.Sources = append(r.Sources, s.SourceResult)
		r.Received += s.Received
		r.Lost += s.Lost
		r.Duplicates += s.Duplicates
		r.Reordered += s.Reordered
	}
	slices.SortStableFunc(r.Sources, func(a, b SourceResult) int { return a.Source.Compare(b.Source) })
	return r
}

func (t *tally) seen(source netip.Addr) map[uint64]int {
	seen := map[uint64]int{}
	for _, s := range t.streams {
		if source.IsValid() && s.Source != source.WithZone("") {
			continue
		}
		for word, set := range s.arrived {
			for ; set != 0; set &= set - 1 {
				sequence := word*64 + uint64(bits.TrailingZeros64(set))
				seen[sequence] += 1 + s.repeats[sequence]
			}
		}
	}
	return seen
}
