package rawsock

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// linkSender sends to neighbors, in order.
type linkSender struct {
	unsent atomic.Uint64

	mu sync.Mutex
	writer
	backlogs map[mroute.IfIndex]*backlog
	retry    *time.Timer // runs while there are backlogs
}

func (s *linkSender) send(packets []mroute.Packet, f *failures) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sound := func(p mroute.Packet) bool { return addressed(p) && p.IfIndex != 0 }
	for len(packets) > 0 {
		n := 0
		for n < min(len(packets), sendBatch) && sound(packets[n]) && s.backlogs[packets[n].IfIndex] == nil {
			n++
		}
		sent, err := 0, errUnaddressed
		if n > 0 {
			sent, err = s.sendSome(packets[:n])
		} else if sound(packets[0]) {
			err = unix.ENOBUFS // it must not overtake those that wait
		}
		if err != nil {
			if sent = 1; !busy(err) || !s.enqueue(packets[0]) {
				f.add(packets[0], err)
			}
		}
		packets = packets[sent:]
	}
}

// sendSome sends some of the first packets, or returns why the very first failed.
func (s *linkSender) sendSome(packets []mroute.Packet) (sent int, err error) {
	// The kernel reports an ICMP error about any PIM packet, such as a Register,
	// by failing the next send on every socket that asks for errors.
	for range 3 {
		for _, p := range packets[:min(len(packets), sendBatch)] {
			s.add(p, p.Payload)
		}
		if sent, err = s.write(); err == nil || busy(err) {
			break
		}
	}
	return sent, err
}
