// Package upcall carries news of packets from a plane's reader to the daemon.
package upcall

import (
	"sync"
	"sync/atomic"

	"pimd/mroute"
)

const (
	batchSize = 256
	overhead  = 96 // the bytes that an upcall takes besides its packet

	// What may wait, in bytes. Bulk gets a share, so that rarer news finds room.
	roomForCopies = 24 << 20
	roomForMisses = 30 << 20
	roomForAll    = 32 << 20
)

// Queue keeps upcalls in order while the daemon is busy, and never blocks the reader.
type Queue struct {
	out        chan []mroute.Upcall
	wake, stop chan struct{}
	lost       atomic.Uint64

	mu      sync.Mutex
	batches [][]mroute.Upcall
	size    int
}

// NewQueue starts a queue.
func NewQueue() *Queue {
	q := &Queue{out: make(chan []mroute.Upcall), wake: make(chan struct{}, 1), stop: make(chan struct{})}
	go q.deliver()
	return q
}

// Upcalls delivers batches until the queue is closed.
func (q *Queue) Upcalls() <-chan []mroute.Upcall { return q.out }

// Lost counts the upcalls that were not queued.
func (q *Queue) Lost() uint64 { return q.lost.Load() }

// CountLost notes an upcall that could not be made.
func (q *Queue) CountLost() { q.lost.Add(1) }

// Close drops what waits, and closes the channel.
func (q *Queue) Close() error {
	close(q.stop)
	for range q.out { // until deliver has ended
	}
	return nil
}

// Push queues an upcall, or counts it as lost.
func (q *Queue) Push(u mroute.Upcall) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size+cost(u) > room(u.Kind) {
		q.CountLost()
		return
	}
	q.size += cost(u)
	if n := len(q.batches); n == 0 || len(q.batches[n-1]) == batchSize {
		q.batches = append(q.batches, nil)
	}
	last := &q.batches[len(q.batches)-1]
	*last = append(*last, u)
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func cost(u mroute.Upcall) int { return overhead + len(u.Packet) }

func room(kind mroute.UpcallKind) int {
	switch kind {
	case mroute.Punted, mroute.OnAltIn:
		return roomForCopies
	case mroute.Miss:
		return roomForMisses
	}
	return roomForAll
}

func (q *Queue) pop() []mroute.Upcall {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.batches) == 0 {
		return nil
	}
	batch := q.batches[0]
	q.batches[0], q.batches = nil, q.batches[1:]
	for _, u := range batch {
		q.size -= cost(u)
	}
	return batch
}

func (q *Queue) deliver() {
	defer close(q.out)
	for {
		out, wake := q.out, q.wake
		batch := q.pop()
		if batch == nil {
			out = nil
		} else {
			wake = nil
		}
		select {
		case out <- batch:
		case <-wake:
		case <-q.stop:
			return
		}
	}
}
