package bfd

import (
	"math/rand/v2"
	"time"

	"pimd/internal/base/timer"
)

// slowInterval is the least Desired Min TX Interval of a session that is not Up (section 6.8.3).
const slowInterval = time.Second

// unheard is what is assumed of a remote system that is silent (section 6.8.1).
var unheard = control{state: Down, requiredMinRx: time.Microsecond}

// timing is what the config asks of a session.
type timing struct {
	interval   time.Duration
	multiplier uint8
	restarting bool
}

// desiredMinTx stretches the neighbor's Detection Time over a restart (RFC 5882 section 4.3.2.2).
func (t timing) desiredMinTx(state State) time.Duration {
	switch {
	case state != Up:
		return max(t.interval, slowInterval)
	case t.restarting:
		return max(t.interval, RestartTime/time.Duration(t.multiplier))
	}
	return t.interval
}

// pollState is how far a Poll Sequence has come (section 6.5).
type pollState uint8

const (
	pollIdle pollState = iota
	pollRunning
	pollEnded // another may begin after a packet without the Final bit (section 6.8.3)
)

// outcome is what an event means to the session's client (RFC 5882 sections 3 and 4.2).
type outcome uint8

const (
	unremarkable outcome = iota
	failed               // it was Up, and the path or the neighbor is dead
	replaced             // it was Up, and another process of the neighbor's starts afresh
	closed               // one side has ended it on purpose
)

// classify judges a packet by the last from its sender, and by whether the session was Up.
func classify(c, last control, up bool) outcome {
	switch {
	case c.state == AdminDown:
		return closed
	case !up || c.state != Down:
		return unremarkable
	case c.mine != last.mine:
		return replaced
	}
	return failed
}

// session is a session of our own, in Asynchronous mode (section 6.8).
type session struct {
	local, remote control // what we send, and what we last accepted
	poll          pollState
	// The two intervals in use, which may lag behind local's during a Poll Sequence.
	minTx, minRx time.Duration

	sent     timer.Time
	jitter   time.Duration // the present interval's share of the full one, in percent
	news     bool          // a packet is due at once
	finalDue bool
	expires  timer.Time // the Detection Time's end
	// superseded says that another process of the neighbor's has begun to send packets that we must discard.
	superseded bool
}

func newSession(discriminator uint32, t timing) *session {
	s := &session{remote: unheard, news: true, minTx: t.desiredMinTx(Down), minRx: t.interval}
	s.local = control{state: Down, mine: discriminator, multiplier: t.multiplier, desiredMinTx: s.minTx, requiredMinRx: s.minRx}
	return s
}

// resumeSession carries on the Up session of an earlier process, whose intervals may have been longer.
func resumeSession(discriminator uint32, t timing) *session {
	s := newSession(discriminator, t)
	s.local.state, s.local.desiredMinTx = Up, t.interval
	s.poll, s.minTx, s.minRx = pollRunning, t.interval, max(t.interval, slowInterval)
	return s
}

func (s *session) up() bool { return s != nil && s.local.state == Up }

func (s *session) enter(state State, why Diagnostic) {
	s.local.state, s.local.diagnostic, s.news = state, why, true
}

// receive is section 6.8.6, from where the packet has been accepted.
func (s *session) receive(c control, now timer.Time) (result outcome) {
	result = classify(c, s.remote, s.up())
	s.remote, s.local.yours, s.superseded = c, c.mine, false
	if s.poll == pollRunning && c.has(final) {
		s.poll, s.minRx = pollEnded, s.local.requiredMinRx
		// FRR may apply a longer interval only from the packet after the Poll.
		s.minTx, s.news = s.local.desiredMinTx, s.news || s.local.desiredMinTx > s.minTx
	} else if s.poll == pollEnded && !c.has(final) {
		s.poll = pollIdle
	}
	if s.local.state == AdminDown {
		return unremarkable
	}
	switch state := s.local.state; {
	case state == Up && c.state == Down, state != Down && c.state == AdminDown:
		s.enter(Down, NeighborSignaledDown)
	case state == Down && c.state == Down:
		s.enter(Init, s.local.diagnostic)
	case state == Down && c.state == Init, state == Init && c.state >= Init:
		s.enter(Up, NoDiagnostic)
	}
	s.finalDue = s.finalDue || c.has(poll)
	s.expires = now.Add(s.detectionTime())
	return result
}

func (s *session) detectionTime() time.Duration { return s.remote.detectionTime(s.minRx) }

// expire is section 6.8.4.
func (s *session) expire(now timer.Time) (result outcome) {
	if !s.expires.Due(now) {
		return unremarkable
	}
	if s.up() && !s.superseded {
		result = failed
	}
	if s.local.state > Down {
		s.enter(Down, DetectionTimeExpired)
	}
	s.remote, s.local.yours, s.expires = unheard, 0, timer.Off
	return result
}

// close is section 6.8.16. It says so for the neighbor's Detection Time, at most.
func (s *session) close(now timer.Time) {
	if s.local.state != AdminDown {
		s.enter(AdminDown, AdministrativelyDown)
		s.expires = now.Add(s.txInterval() * time.Duration(s.local.multiplier))
	}
}

// ended reports whether the neighbor can no longer take our silence for a failure.
func (s *session) ended() bool {
	return s.local.state == AdminDown && !s.news && s.remote.state <= Down
}

// negotiate brings the intervals into line with the state and the config (section 6.8.3).
func (s *session) negotiate(t timing) {
	if s.local.multiplier != t.multiplier {
		s.local.multiplier, s.news = t.multiplier, true
	}
	tx, rx := t.desiredMinTx(s.local.state), t.interval
	if tx == s.local.desiredMinTx && rx == s.local.requiredMinRx || s.up() && s.poll != pollIdle && !t.restarting {
		return
	}
	s.local.desiredMinTx, s.local.requiredMinRx, s.poll, s.news = tx, rx, pollRunning, true
	if s.local.state == Down || s.local.state == Init {
		s.minTx, s.minRx = tx, rx
		return
	}
	if s.up() && rx > s.minRx {
		s.expires = s.expires.Add(s.remote.detectionTime(rx) - s.detectionTime())
	}
	// AdminDown keeps the pace too, or one lost packet would look like a failure.
	s.minTx, s.minRx = min(s.minTx, tx), max(s.minRx, rx)
}

func (s *session) txInterval() time.Duration { return max(s.minTx, s.remote.requiredMinRx) }

// nextPeriodic is section 6.8.7.
func (s *session) nextPeriodic() timer.Time {
	if s.remote.requiredMinRx == 0 || s.up() && s.remote.wantsSilence() && s.poll != pollRunning {
		return timer.Off
	}
	return s.sent.Add(s.txInterval() * s.jitter / 100)
}

// transmit sends what is due.
func (s *session) transmit(now timer.Time, rand *rand.Rand, send func(control)) {
	if s.finalDue {
		answer := s.local
		answer.flags, s.finalDue = final, false
		send(answer)
	}
	if !s.news && !s.nextPeriodic().Due(now) {
		return
	}
	c := s.local
	if s.poll == pollRunning {
		c.flags = poll
	}
	send(c)
	// With Slack that is 90% at most, as a multiplier of 1 needs.
	s.sent, s.news, s.jitter = now, false, time.Duration(75+rand.IntN(11))
}

func (s *session) next() timer.Time { return timer.Earliest(s.nextPeriodic(), s.expires) }

// isWithAnother reports whether a packet is from another process than the one that the session knows.
func (s *session) isWithAnother(c control) bool { return s.local.yours != 0 && s.local.yours != c.mine }
