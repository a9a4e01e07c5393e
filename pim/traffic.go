package pim

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// traffic is what we know of a flow's packets. It lasts while they come, and
// for a Keepalive_Period after.
type traffic struct {
	expires timer.Time
	native  bool  // packets have arrived, and not only Registers
	first   *link // where the first one did
	// registered is when the last Register with data came.
	registered timer.Time
	// registering is when we last began to send Registers.
	registering timer.Time

	// The entry's counters when they were last read for the timers.
	accepted, rejected uint64

	stray    stray
	missed   *missed
	handover *handover
	held     *hold
	peers    *peerStops
}

// missed is where the packets go that came before a DR's entry.
type missed struct {
	at  timer.Time
	out []mroute.IfIndex
}

// stray is the last packet that failed the RPF check.
type stray struct {
	link               *link
	at                 timer.Time
	accepted, rejected uint64 // the entry's counters then
	crowded            bool   // since the one before, strays have come on more than one link
	starved            bool   // nothing had been accepted since the one before
	answered           bool   // by an Assert
	contested          bool   // we forward the shared tree onto its link too, and no Assert has said who should
}

func (t *traffic) deadline() timer.Time {
	if t == nil {
		return timer.Off
	}
	next := t.expires
	if t.handover != nil {
		next = timer.Earliest(next, t.handover.deadline)
	}
	if t.held != nil {
		next = timer.Earliest(next, t.held.until)
	}
	return next
}

// noteTraffic records a packet that came on l at a given time. A nil l is the Register tunnel.
func (r *Router) noteTraffic(s *source, l *link, at timer.Time) {
	if s.traffic == nil {
		s.traffic = &traffic{}
	}
	t := s.traffic
	t.expires = max(t.expires, at.Add(r.cfg.Timers.Keepalive))
	if l == nil {
		return
	}
	if !t.native {
		t.native = true
		r.rec.Event(sourceSeen, l.about(s.flow(), netip.Addr{}))
	}
	if t.first == nil {
		t.first, l.sources[s] = l, struct{}{}
	}
}

func (r *Router) noteStray(s *source, l *link) {
	stats, _ := r.stats(s)
	last := &s.traffic.stray
	accepted, rejected := stats.Packets-last.accepted, stats.WrongInterface-last.rejected
	*last = stray{
		link: l, at: r.now, accepted: stats.Packets, rejected: stats.WrongInterface,
		starved: accepted == 0, crowded: accepted > 0 && 2*rejected > 3*accepted,
	}
	r.rec.Count(strays, l.about(s.flow(), netip.Addr{}))
}

// stats reads the counters of a source's entry, if it has one.
func (r *Router) stats(s *source) (mroute.Stats, bool) {
	if s.installed.in == nil {
		return mroute.Stats{}, false
	}
	stats, err := r.kernel.Stats(s.flow())
	return stats, err == nil
}

// expireTraffic runs the timers that data restarts. The kernel forwards that
// data unseen, so they are first brought up to date from its counters.
func (r *Router) expireTraffic(s *source) {
	t := s.traffic
	if s.keepalive.Due(r.now) || t != nil && t.expires.Due(r.now) {
		r.readCounters(s)
	}
	if s.keepalive.Due(r.now) {
		s.keepalive = timer.Off
	}
	if t == nil {
		return
	}
	expired := t.expires.Due(r.now) && t.held == nil
	if t.expires.Due(r.now) && !expired {
		t.expires = t.held.until
	}
	if l := t.first; l != nil && (expired || l.gone) {
		if t.first = nil; s.on(l) == nil {
			delete(l.sources, s)
		}
	}
	if expired {
		s.traffic = nil
	}
}

func (r *Router) readCounters(s *source) {
	stats, ok := r.stats(s)
	if !ok {
		return
	}
	var accepted, rejected uint64
	if t := s.traffic; t != nil {
		accepted, rejected = t.accepted, t.rejected
	}
	if stats.Packets == accepted && stats.WrongInterface == rejected {
		return
	}
	at := r.now.Add(-stats.Idle)
	r.noteTraffic(s, nil, at)
	s.traffic.accepted, s.traffic.rejected = stats.Packets, stats.WrongInterface
	if stats.Packets != accepted && s.restartsKeepalive(s.installed.in) {
		s.keepalive = max(s.keepalive, at.Add(r.cfg.Timers.Keepalive))
	}
}
