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
	turns []*lane // none is empty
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
}

type waiting struct {
	mroute.Packet
	expires time.Time // zero for never
}

func (q *lanes) empty() bool { return len(q.turns) == 0 }

// push keeps a copy of a packet, and reports whether there was room.
func (q *lanes) push(p waiting) bool {
	key, cost := laneKey{index: p.IfIndex}, overhead+len(p.Payload)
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

// pop gives lanes their turns, up to a batch. It drops and counts what has expired.
func (q *lanes) pop(now time.Time) (batch []mroute.Packet, expired uint64) {
	for turns, taken := len(q.turns), 0; turns > 0 && taken < 4*q.turn; turns-- {
		l := q.turns[0]
		for end := taken + q.turn; len(l.packets) > 0 && taken < end; {
			p := l.packets[0]
			cost := overhead + len(p.Payload)
			l.packets[0], l.packets, l.size, q.size = waiting{}, l.packets[1:], l.size-cost, q.size-cost
			if !p.expires.IsZero() && now.After(p.expires) {
				expired++
			} else {
				batch, taken = append(batch, p.Packet), taken+cost
			}
		}
		if q.turns = q.turns[1:]; len(l.packets) > 0 {
			q.turns = append(q.turns, l)
		} else {
			delete(q.byKey, l.key)
		}
	}
	return batch, expired
}
