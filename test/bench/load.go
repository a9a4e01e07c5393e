package main

import (
	"fmt"
	"slices"
	"time"

	"pimd/mroute"
	"pimd/test/peer"
)

const (
	// window is how many requests may be unanswered. Their packets fit a default socket buffer.
	window = 1000
	// samples is how many entries of a load are tried with real packets.
	samples = 100
	poll    = 2 * time.Millisecond
)

// tally follows which of some entries have been joined at a peer.
type tally struct {
	at      *peer.Peer
	read    int
	missing map[peer.Entry]bool
	joined  []peer.Request // the first Join of each
}

func newTally(at *peer.Peer, list []peer.Entry) *tally {
	t := &tally{at: at, missing: make(map[peer.Entry]bool, len(list))}
	for _, e := range list {
		t.missing[e] = true
	}
	return t
}

func (t *tally) update() (joined int) {
	heard := t.at.Heard().Joins
	for _, join := range heard[t.read:] {
		if t.missing[join.Entry] {
			delete(t.missing, join.Entry)
			t.joined = append(t.joined, join)
		}
	}
	t.read = len(heard)
	return len(t.joined)
}

// load asks for each entry until its Join is upstream, or time is up. It returns those that are.
// It keeps within the window, and repeats itself only to a router that has come to rest.
func (s *stand) load(list []peer.Entry, from *peer.Peer, ask func(...peer.Entry) [][]byte) (done []peer.Entry) {
	joined := newTally(s.up, list)
	var sent, last int
	for start, progress := time.Now(), time.Now(); time.Since(start) < s.limit; time.Sleep(poll) {
		n := joined.update()
		if n == len(list) {
			break
		}
		if n > last {
			last, progress = n, time.Now()
		}
		if end := min(n+window, len(list)); end-sent >= window/2 || end == len(list) {
			s.must(from.Send(ask(list[sent:end]...)...))
			sent = end
		}
		if time.Since(progress) > 2*time.Second && s.resting() {
			again := slices.DeleteFunc(slices.Clone(list[:sent]), func(e peer.Entry) bool { return !joined.missing[e] })
			s.must(from.Send(ask(again...)...))
			progress = time.Now()
		}
	}
	done = slices.DeleteFunc(slices.Clone(list), func(e peer.Entry) bool { return joined.missing[e] })
	if len(done) < len(list) && s.router != pim6d {
		s.must(fmt.Errorf("only %d of %d Joins are upstream after %v", len(done), len(list), s.limit))
	}
	return done
}

// sample waits until (S,G) entries from all over the list, the last among them, forward.
func (s *stand) sample(list []peer.Entry) {
	const number = 1 // a Register's packet has 0
	waiting := map[mroute.Flow]bool{}
	for i := len(list) - 1; i >= 0; i -= max(1, len(list)/samples) {
		waiting[flowOf(list[i])] = true
	}
	read := len(s.down.Heard().Data)
	s.await("the samples are forwarded", 10*time.Millisecond, func() bool {
		for flow := range waiting {
			s.must(s.up.Send(peer.Data(flow, number)))
		}
		for _, d := range s.down.Heard().Data[read:] {
			if read++; d.Number == number {
				delete(waiting, d.Flow)
			}
		}
		return len(waiting) == 0
	})
}

// grow builds (S,G) trees by Joins from downstream, and returns how many.
func (s *stand) grow(list []peer.Entry) int {
	done := s.load(list, s.down, s.joins)
	s.sample(done)
	return len(done)
}
