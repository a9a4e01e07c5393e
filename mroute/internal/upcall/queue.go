// Package upcall carries packets and drops from a plane's readers to the daemon.
package upcall

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"pimd/mroute"
)

const (
	// A batch takes the same number of upcalls from each interface that has as many.
	batchSize, mostFromOne = 1024, 256

	overhead = 128 // the bytes that an upcall takes besides its packet

	// What may wait, in bytes. Bulk gets a share, so that rarer news finds room,
	// and the last of the room is for interfaces that have little waiting.
	roomForCopies = 20 << 20
	roomForMisses = 23 << 20
	roomForBusy   = 24 << 20
	roomForAll    = 32 << 20
	little        = 256 << 10
)

// Queue holds upcalls while the daemon is busy, and never blocks the reader.
// Those of one interface keep their order, and wait for no other's backlog.
type Queue struct {
	out        chan []mroute.Upcall
	wake, stop chan struct{}
	lost       atomic.Uint64

	mu       sync.Mutex
	backlogs map[mroute.IfIndex]*backlog
	size     int
	pushed   uint64
	popped   []waiting // pop's scratch space
}

// backlog is what waits from one interface.
type backlog struct {
	upcalls []waiting
	size    int
}

type waiting struct {
	mroute.Upcall
	serial uint64
}

// NewQueue starts a queue.
func NewQueue() *Queue {
	q := &Queue{
		out: make(chan []mroute.Upcall), wake: make(chan struct{}, 1), stop: make(chan struct{}),
		backlogs: map[mroute.IfIndex]*backlog{},
	}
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

// PushEach queues an upcall for each packet, or one without a packet if there is none.
func (q *Queue) PushEach(u mroute.Upcall, packets [][]byte) {
	if u.Dropped = len(packets) == 0; u.Dropped {
		q.Push(u)
	}
	for _, u.Packet = range packets {
		q.Push(u)
	}
}

// Push queues an upcall, or counts it as lost. It takes In from a Punted one too.
func (q *Queue) Push(u mroute.Upcall) {
	q.mu.Lock()
	defer q.mu.Unlock()
	b := q.backlogs[u.In]
	if size := q.size + cost(u); size > roomForAll || size > room(u.Kind) && b != nil && b.size > little {
		q.CountLost()
		return
	}
	if b == nil {
		b = &backlog{}
		q.backlogs[u.In] = b
	}
	if u.Kind == mroute.Punted {
		u.In = 0
	}
	q.pushed++
	q.size += cost(u)
	b.size += cost(u)
	b.upcalls = append(b.upcalls, waiting{u, q.pushed})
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
	return roomForBusy
}

func (q *Queue) pop() []mroute.Upcall {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.backlogs) == 0 {
		return nil
	}
	share, popped := min(mostFromOne, batchSize/len(q.backlogs)+1), q.popped[:0]
	for index, b := range q.backlogs {
		n := min(share, len(b.upcalls))
		for _, w := range b.upcalls[:n] {
			q.size -= cost(w.Upcall)
			b.size -= cost(w.Upcall)
		}
		popped = append(popped, b.upcalls[:n]...)
		clear(b.upcalls[:n])
		if b.upcalls = b.upcalls[n:]; len(b.upcalls) == 0 {
			delete(q.backlogs, index)
		}
	}
	slices.SortFunc(popped, func(a, b waiting) int { return cmp.Compare(a.serial, b.serial) })
	batch := make([]mroute.Upcall, len(popped))
	for i, w := range popped {
		batch[i] = w.Upcall
	}
	clear(popped)
	q.popped = popped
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
