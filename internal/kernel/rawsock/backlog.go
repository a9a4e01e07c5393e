package rawsock

import (
	"bytes"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const (
	maxBacklog    = 8192 // packets a link; the Joins of 100,000 routes are about 4,000
	retryInterval = 2 * time.Millisecond
	stallLimit    = 2 * time.Second
)

// backlog is what a link's transmit queue had no room for. That queue commonly
// holds 1,000 packets, and the same Joins would be lost in every period.
type backlog struct {
	packets []mroute.Packet
	moved   time.Time
}

func busy(err error) bool { return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EAGAIN) }

// enqueue keeps a copy of a packet for later, if there is room.
func (s *linkSender) enqueue(p mroute.Packet) bool {
	b := s.backlogs[p.IfIndex]
	if b == nil {
		if s.backlogs == nil {
			s.backlogs = map[mroute.IfIndex]*backlog{}
		}
		b = &backlog{moved: time.Now()}
		s.backlogs[p.IfIndex] = b
	}
	if len(b.packets) >= maxBacklog {
		return false
	}
	p.Payload = bytes.Clone(p.Payload)
	b.packets = append(b.packets, p)
	s.schedule()
	return true
}

func (s *linkSender) schedule() {
	if s.retry != nil || len(s.backlogs) == 0 {
		return
	}
	s.retry = time.AfterFunc(retryInterval, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.retry = nil
		s.flush()
		s.schedule()
	})
}

func (s *linkSender) flush() {
	for index, b := range s.backlogs {
		for len(b.packets) > 0 {
			sent, err := s.sendSome(b.packets)
			if busy(err) {
				break
			}
			if err != nil {
				sent = 1
				s.unsent.Add(1)
			}
			clear(b.packets[:sent])
			b.packets, b.moved = b.packets[sent:], time.Now()
		}
		if len(b.packets) == 0 || time.Since(b.moved) > stallLimit {
			s.unsent.Add(uint64(len(b.packets)))
			delete(s.backlogs, index)
		}
	}
}

// stop makes a last try, for the sake of goodbyes.
func (s *linkSender) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush()
	clear(s.backlogs)
}
