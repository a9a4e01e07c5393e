package netstate

import (
	"net/netip"
	"sync"
	"time"
)

// expiryMargin covers the kernel's rounding of a lifetime.
const expiryMargin = 30 * time.Millisecond

// expiries tell when routes in use run out. The kernel stops using such a route
// at once, but announces that only when it collects it, up to 30 s later.
type expiries struct {
	expired func(netip.Prefix)

	mu     sync.Mutex
	timers map[netip.Prefix]*expiry
}

type expiry struct {
	*time.Timer
	at time.Time
}

// note keeps the earliest time for a prefix. If the route was renewed meanwhile,
// the look-up that follows notes it again.
func (e *expiries) note(prefix netip.Prefix, lifetime time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	wait := lifetime + expiryMargin
	at := time.Now().Add(wait)
	if known := e.timers[prefix]; known == nil {
		e.timers[prefix] = &expiry{time.AfterFunc(wait, func() { e.expire(prefix) }), at}
	} else if at.Before(known.at) {
		known.at = at
		known.Reset(wait)
	}
}

func (e *expiries) expire(prefix netip.Prefix) {
	e.mu.Lock()
	delete(e.timers, prefix)
	e.mu.Unlock()
	e.expired(prefix)
}

func (e *expiries) stop() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, timer := range e.timers {
		timer.Stop()
	}
}

func (s *State) routeExpired(prefix netip.Prefix) {
	s.mirror.invalidate()
	s.changes.post(Change{Prefixes: s.statics.Load().appendAffected([]netip.Prefix{prefix})})
}
