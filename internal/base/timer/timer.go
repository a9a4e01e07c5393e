// Package timer gives the core its notion of time: deadlines as plain values,
// and a queue that orders the things that have one. It reads no clock.
package timer

import (
	"container/heap"
	"math"
	"time"
)

// Time is an instant in nanoseconds on a monotonic clock that starts above
// zero. As a deadline, the zero value is a timer that is not running.
type Time int64

const (
	// Off is a timer that is not running.
	Off Time = 0
	// Never is a timer that runs and does not expire.
	Never Time = math.MaxInt64
)

// Add returns t+d.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Running reports whether the deadline is set.
func (t Time) Running() bool { return t != Off }

// Due reports whether the deadline is set and has been reached.
func (t Time) Due(now Time) bool { return t != Off && t <= now }

// Earliest returns the first of the running deadlines, or Off.
func Earliest(deadlines ...Time) Time {
	first := Off
	for _, t := range deadlines {
		if t != Off && (first == Off || t < first) {
			first = t
		}
	}
	return first
}

// Slot is a place in a Queue. Embed it in whatever has a deadline.
type Slot struct {
	position int32 // index in the heap plus one; zero when not queued
}

func (s *Slot) slot() *Slot { return s }

// Item is a pointer to a struct that embeds Slot.
type Item interface{ slot() *Slot }

// Queue orders items by deadline. The zero value is empty.
type Queue[T Item] struct{ items items[T] }

// Set queues item for at, moves it there, or removes it if at is Off or Never.
func (q *Queue[T]) Set(item T, at Time) {
	s := item.slot()
	switch {
	case at == Off || at == Never:
		if s.position != 0 {
			q.remove(int(s.position - 1))
		}
	case s.position == 0:
		q.items = append(q.items, entry[T]{at, s, item})
		s.position = int32(len(q.items))
		heap.Fix(&q.items, len(q.items)-1)
	case q.items[s.position-1].at != at:
		q.items[s.position-1].at = at
		heap.Fix(&q.items, int(s.position-1))
	}
}

// Next returns the first deadline, or Off.
func (q *Queue[T]) Next() Time {
	if len(q.items) == 0 {
		return Off
	}
	return q.items[0].at
}

// PopDue removes and returns the first item if its deadline has been reached.
func (q *Queue[T]) PopDue(now Time) (item T, ok bool) {
	if !q.Next().Due(now) {
		return item, false
	}
	item = q.items[0].item
	q.remove(0)
	return item, true
}

func (q *Queue[T]) remove(i int) {
	last := len(q.items) - 1
	q.items.Swap(i, last)
	*q.items[last].slot = Slot{}
	q.items[last] = entry[T]{}
	q.items = q.items[:last]
	if i < last {
		heap.Fix(&q.items, i)
	}
}

// entry holds the deadline, so that comparisons stay within the array.
type entry[T Item] struct {
	at   Time
	slot *Slot
	item T
}

type items[T Item] []entry[T]

func (h *items[T]) Len() int           { return len(*h) }
func (h *items[T]) Less(i, j int) bool { return (*h)[i].at < (*h)[j].at }

func (h *items[T]) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].slot.position, s[j].slot.position = int32(i+1), int32(j+1)
}

// Push and Pop complete heap.Interface. Queue appends and truncates by itself,
// which spares an allocation for each entry.
func (h *items[T]) Push(e any) { *h = append(*h, e.(entry[T])) }

func (h *items[T]) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
