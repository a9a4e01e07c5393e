package rawsock

import (
	"bytes"
	"time"

	"pimd/mroute"
)

const (
	overhead = 128 // the bytes that a waiting packet takes besides its payload
	// laneWeight holds a lane to that many times the free room, so that one which is short always finds some.
	laneWeight = 4
)

// discipline says how one kind of message waits.
type discipline struct {
	room int // bytes, for all lanes
	turn int // the bytes that a lane has in a batch, but for its last packet
	// senders is how many lanes an interface has. With more than one,
	// messages of different senders may pass each other.
	senders uint8
}

// lanes hold what has been read from a socket, and give each interface its turn. In the
// kernel's one queue, a flood on one would delay and then displace the messages of all.
type lanes struct {
	discipline
	byKey map[laneKey]*lane
	turns []*lane
	size  int
}

type laneKey struct {
	index  mroute.IfIndex
	sender uint8
}

type lane struct {
	key     laneKey
	packets []waiting
	size    int
	offered int // how many of its packets are in the last batch
}

type waiting struct {
	mroute.Packet
	expires time.Time // zero for never
}

func (w waiting) cost() int { return overhead + len(w.Payload) }

func (w waiting) expired(now time.Time) bool { return !w.expires.IsZero() && now.After(w.expires) }

func (q *lanes) empty() bool { return len(q.turns) == 0 }

// push keeps a copy of a packet, and reports whether there was room.
func (q *lanes) push(p waiting) bool {
	key, cost := laneKey{index: p.IfIndex}, p.cost()
	if q.senders > 1 {
		for _, b := range p.Src.As16() {
			key.sender = (key.sender*2 + b%q.senders) % q.senders
		}
	}
	l, free := q.byKey[key], q.room-q.size-cost
	if free < 0 || l != nil && l.size > laneWeight*free {
		return false
	}
	if l == nil {
		l = &lane{key: key}
		q.byKey[key], q.turns = l, append(q.turns, l)
	}
	p.Payload = bytes.Clone(p.Payload)
	l.packets, l.size, q.size = append(l.packets, p), l.size+cost, q.size+cost
	return true
}

// offer gives lanes their turns, up to a batch. It drops and counts what has expired. A call of take must follow.
func (q *lanes) offer(now time.Time) (batch []mroute.Packet, expired uint64) {
	size := 0
	for _, l := range q.turns {
		for len(l.packets) > 0 && l.packets[0].expired(now) {
			q.remove(l, 1)
			expired++
		}
		end := size + q.turn
		for l.offered = 0; l.offered < len(l.packets) && size < end && !l.packets[l.offered].expired(now); l.offered++ {
			p := l.packets[l.offered]
			batch, size = append(batch, p.Packet), size+p.cost()
		}
		if size >= 4*q.turn {
			break
		}
	}
	return batch, expired
}

// take removes the first n packets of the last batch. A lane that has had any of its turn
// goes to the back, so one whose messages are slow to handle holds up the others for only one.
func (q *lanes) take(n int) {
	for len(q.turns) > 0 && (n > 0 || len(q.turns[0].packets) == 0) {
		l := q.turns[0]
		taken := min(n, l.offered)
		q.remove(l, taken)
		if n, q.turns = n-taken, q.turns[1:]; len(l.packets) > 0 {
			q.turns = append(q.turns, l)
		} else {
			delete(q.byKey, l.key)
		}
	}
}

func (q *lanes) remove(l *lane, n int) {
	for _, p := range l.packets[:n] {
		l.size, q.size = l.size-p.cost(), q.size-p.cost()
	}
	clear(l.packets[:n])
	l.packets = l.packets[n:]
}
