package bfd

import (
	"net/netip"
	"time"

	"pimd/internal/base/timer"
)

// followed is the session of another daemon on this machine, as its packets in both
// directions show it. All clients share one session (RFC 5882 section 4.4), and the
// other daemons offer no way to join theirs.
type followed struct {
	peer          netip.Addr // any address of the neighbor
	local, remote control
	minRx         time.Duration // the daemon's, as in use
	isUp          bool
	sent          timer.Time
	checked       bool // whether the daemon has been looked for since it fell silent
	// BIRD says nothing for up to a second after its Detection Time ends, so we keep that time too.
	expires timer.Time
}

func (f *followed) up() bool { return f != nil && f.isUp }

// overhear takes a packet that the daemon sent.
func (f *followed) overhear(c control, now timer.Time) (result outcome) {
	switch {
	case c.mine != f.local.mine: // a new process or session
		*f = followed{peer: f.peer, remote: unheard}
	case c.state == Down && c.diagnostic == NeighborSignaledDown:
		// The neighbor's own packet says whether that was a failure, and may be read after this one.
	case c.state <= Down:
		f.isUp, result = false, classify(c, f.local, f.isUp)
	}
	f.local, f.sent, f.checked = c, now, false
	if c.requiredMinRx > f.minRx && f.expires.Running() {
		f.expires = f.expires.Add(f.remote.detectionTime(c.requiredMinRx) - f.detectionTime())
	}
	if c.requiredMinRx > f.minRx || !c.has(poll|final) {
		f.minRx = c.requiredMinRx
	}
	return result
}

// owns reports whether a packet of the neighbor's is for this session.
func (f *followed) owns(from netip.Addr, c control) bool {
	return f != nil && from == f.peer && (c.yours == 0 || c.yours == f.local.mine)
}

// receive takes a packet that the neighbor sent to the daemon.
func (f *followed) receive(c control, now timer.Time) (result outcome) {
	// If the daemon is overdue, it is what failed, and not the path.
	result = classify(c, f.remote, f.isUp && !f.overdue().Due(now))
	f.remote, f.isUp = c, c.state >= Init && f.local.state == Up
	f.expires = now.Add(f.detectionTime())
	return result
}

func (f *followed) detectionTime() time.Duration { return f.remote.detectionTime(f.minRx) }

func (f *followed) txInterval() time.Duration {
	return max(f.local.desiredMinTx, f.remote.requiredMinRx)
}

func (f *followed) expire(now timer.Time) (result outcome) {
	if !f.expires.Due(now) {
		return unremarkable
	}
	if f.expires = timer.Off; f.local.wantsSilence() {
		return unremarkable
	}
	if f.isUp {
		result = failed
	}
	f.remote, f.isUp = unheard, false
	return result
}

// overdue is when the daemon has missed a packet.
func (f *followed) overdue() timer.Time {
	if f.remote.wantsSilence() {
		return timer.Off
	}
	return f.sent.Add(f.txInterval() * 5 / 4)
}

// abandoned is when the daemon has been silent for so long that it cannot have the session any more.
func (f *followed) abandoned() timer.Time {
	if f.remote.wantsSilence() {
		return timer.Off
	}
	return f.sent.Add(max(f.txInterval(), slowInterval) * time.Duration(max(f.local.multiplier, 3)))
}

func (f *followed) next() timer.Time {
	if f.checked {
		return timer.Earliest(f.expires, f.abandoned())
	}
	return timer.Earliest(f.expires, f.overdue())
}
