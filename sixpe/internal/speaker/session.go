package speaker

import (
	"net/netip"
	"slices"
	"time"

	"pimd/sixpe/internal/plan"
)

// quietTime is how long a peer that sends no End-of-RIB must pause to be taken for done.
const quietTime = 5 * time.Second

// session is what we know of one peer, and decides how long its stale paths stay
// (RFC 4724 section 4.2). GoBGP would drop them when one connection attempt fails,
// keep them after its own NOTIFICATION, and keep them for ever if no End-of-RIB comes.
type session struct {
	peer netip.Addr
	rib  *rib

	up          bool
	downSince   time.Time
	opening     time.Time // since when in OpenConfirm
	reason      string    // why it is down
	graceful    bool      // both ends sent the capability
	restartTime time.Duration
	heard       time.Time // the last UPDATE
	synced      bool      // End-of-RIB has come
	holdExpired bool
	overLimit   bool // it stays down until the next reload
	staleUntil  time.Time
	mustRenew   bool // GoBGP's own table has stale paths that should go
}

func (s *session) stale() int { return s.rib.counts[s.peer].stale }

func (s *session) established(now time.Time, graceful bool, restartTime, endOfRIBLimit time.Duration) {
	s.up, s.reason, s.synced, s.holdExpired, s.heard = true, "", false, false, now
	s.graceful, s.restartTime = graceful, restartTime
	if !graceful {
		endOfRIBLimit = quietTime
	}
	s.staleUntil = now.Add(endOfRIBLimit)
}

// lost reports whether the peer's paths are kept. Only a connection that ends
// without a NOTIFICATION, and with paths marked stale, is a restart.
func (s *session) lost(now time.Time, byTransport bool) (kept bool) {
	s.up, s.synced, s.downSince = false, false, now
	if byTransport && s.graceful && !s.holdExpired && !s.overLimit && s.stale() > 0 {
		s.rib.markStale(s.peer)
		s.staleUntil = now.Add(s.restartTime)
		return true
	}
	s.mustRenew = byTransport && s.stale() > 0
	s.forget()
	return false
}

func (s *session) forget() {
	s.staleUntil = time.Time{}
	s.rib.sweep(s.peer, func(netip.Prefix, plan.Path) bool { return true })
}

// update takes GoBGP's news of a path. Of a stale one, it takes only that it is stale.
func (s *session) update(now time.Time, prefix netip.Prefix, path plan.Path, withdrawn bool) {
	same := func(p plan.Path) bool { return p.Peer == s.peer && p.ID == path.ID }
	if path.Stale {
		if i := slices.IndexFunc(s.rib.paths[prefix], same); i >= 0 {
			path = s.rib.paths[prefix][i]
			path.Stale = true
			s.rib.remove(prefix, same)
			s.rib.add(prefix, path)
		}
		if s.up && s.synced && !withdrawn {
			s.staleUntil = time.Time{} // the news that the session is lost follows
		}
		return
	}
	s.heard = now
	s.rib.remove(prefix, func(p plan.Path) bool { return same(p) || s.synced && p.Peer == s.peer && p.Stale })
	if !withdrawn {
		s.rib.add(prefix, path)
	}
}

// endOfRIB drops the stale paths, but for the only paths to a prefix that a reflector
// passed on. FRR sends End-of-RIB before all its clients are back, so those get some time.
func (s *session) endOfRIB(now time.Time, reconnectTime time.Duration) {
	if s.synced {
		return
	}
	s.synced, s.staleUntil = true, time.Time{}
	if s.stale() == 0 {
		return
	}
	s.staleUntil = now.Add(reconnectTime)
	s.rib.sweep(s.peer, func(prefix netip.Prefix, p plan.Path) bool {
		return p.Stale && (p.Reflections == 0 || slices.ContainsFunc(s.rib.paths[prefix], func(o plan.Path) bool { return !o.Stale }))
	})
}

// expire returns how many stale paths it dropped.
func (s *session) expire(now time.Time) (dropped int) {
	if s.staleUntil.IsZero() || now.Before(s.staleUntil) {
		return 0
	}
	s.staleUntil = time.Time{}
	if dropped = s.stale(); dropped > 0 {
		s.mustRenew = s.up && !s.synced
		s.rib.sweep(s.peer, func(_ netip.Prefix, p plan.Path) bool { return p.Stale })
	}
	return dropped
}

// done reports whether the peer has sent all that it has.
func (s *session) done(now time.Time) bool {
	return s.synced || s.up && !s.graceful && now.Sub(s.heard) >= quietTime
}
