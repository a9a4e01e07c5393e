package bfd

import (
	"math"
	"math/rand/v2"
	"time"

	"pimd/internal/base/timer"
)

// Single is one session without a Router, for a caller that finds its peer by other means than PIM.
type Single struct {
	session *session
	timing  timing
	rand    *rand.Rand
	send    func(control)
}

// NewSingle returns a session that is Down. It hands the UDP payload of each packet to send.
func NewSingle(interval time.Duration, multiplier uint8, rand *rand.Rand, send func(payload []byte)) *Single {
	t := timing{interval: interval, multiplier: multiplier}
	return &Single{newSession(1+rand.Uint32N(math.MaxUint32), t), t, rand, func(c control) { send(c.encode()) }}
}

// Receive takes a UDP payload from the peer, and reports whether it ends a session that was Up. AdminDown does not.
func (s *Single) Receive(payload []byte, now timer.Time) (ended bool) {
	c, err := decode(payload)
	if err != nil || c.has(authenticated) || c.yours != 0 && c.yours != s.session.local.mine {
		return false
	}
	result := s.session.receive(c, now)
	return result == failed || result == replaced
}

// Expire runs the Detection Time, and reports whether it ends a session that was Up.
func (s *Single) Expire(now timer.Time) (ended bool) { return s.session.expire(now) == failed }

// Transmit sends what is due, and returns when Expire and Transmit are due again.
func (s *Single) Transmit(now timer.Time) timer.Time {
	s.session.negotiate(s.timing)
	s.session.transmit(now, s.rand, s.send)
	return s.session.next()
}

// Close says AdminDown, as often as the peer may miss a packet.
func (s *Single) Close(now timer.Time) {
	s.session.close(now)
	for range s.timing.multiplier {
		s.send(s.session.local)
	}
}

// State returns the session's state, and why it last changed.
func (s *Single) State() (State, Diagnostic) {
	return s.session.local.state, s.session.local.diagnostic
}
