package pim

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// traffic is what we know of a flow's packets. It lasts while they come, and
// for a Keepalive_Period after.
type traffic struct {
	expires          timer.Time
	native           bool           // packets have arrived, and not only Registers
	seenElsewhere    bool           // see connected.go
	seenOnSharedTree bool           // or in a Register
	seenOnRPFLink    mroute.IfIndex // what was the RPF link when they last came on it
	firstIndex       int32          // the source's place in first.arrivals
	first            *link          // where the first one arrived
	// registered is when the last Register with data came.
	registered timer.Time
	// registering is when we last began to send Registers.
	registering timer.Time
	// announced is when a Null-Register last followed a large Register, or stood in for one.
	// At the RP, it is when one brought the first news of the source.
	announced timer.Time

	// The entry's counters when they were last read for the timers.
	accepted, rejected uint64
	// What came on the shared tree while the source's was awaited. The entry counts it as rejected.
	relayedPackets, relayedBytes uint64

	register   register
	wrongIIF   wrongIIF
	missed     *missed
	switchover *switchover
	stale      *staleEntry
	peers      *peerStops
}

// missed is where the packets go that came before a DR's entry.
type missed struct {
	at  timer.Time
	out []mroute.IfIndex
}

// wrongIIF is the last packet that failed the RPF check.
type wrongIIF struct {
	link               *link
	at                 timer.Time
	accepted, rejected uint64 // the entry's counters then
	onSeveralLinks     bool   // since the one before, RPF checks have failed on more than one link
	noneAccepted       bool   // nothing had been accepted since the one before
	answered           bool   // by an Assert
	contested          bool   // we forward the shared tree onto its link too, and no Assert has said who should
}

func (t *traffic) deadline() timer.Time {
	if t == nil {
		return timer.Off
	}
	next := timer.Earliest(t.expires, t.register.stopTimer)
	if t.switchover != nil {
		next = timer.Earliest(next, t.switchover.deadline)
	}
	if t.wrongIIF.contested {
		next = timer.Earliest(next, t.wrongIIF.at.Add(wrongIIFMemory+1))
	}
	if t.stale != nil {
		next = timer.Earliest(next, t.stale.until)
	}
	return next
}

// noteTraffic records a packet that came on l at a given time. A nil l is the Register tunnel.
func (s *source) noteTraffic(l *link, at timer.Time) {
	r := s.group.router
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
		t.first, t.firstIndex = l, int32(len(l.arrivals))
		l.arrivals = append(l.arrivals, s)
	}
}

func (t *traffic) forgetFirst() {
	if l := t.first; l != nil {
		var moved *source
		l.arrivals, moved = removeAt(l.arrivals, t.firstIndex)
		moved.traffic.firstIndex, t.first = t.firstIndex, nil
	}
}

func (s *source) noteWrongIIF(l *link) {
	r := s.group.router
	stats, _ := s.stats()
	last := &s.traffic.wrongIIF
	accepted, rejected := stats.Packets-last.accepted, stats.WrongInterface-last.rejected
	*last = wrongIIF{
		link: l, at: r.now, accepted: stats.Packets, rejected: stats.WrongInterface,
		noneAccepted: accepted == 0, onSeveralLinks: accepted > 0 && 2*rejected > 3*accepted,
	}
	r.rec.Count(wrongIIFs, l.about(s.flow(), netip.Addr{}))
}

// stats reads the counters of a source's entry, if it has one.
func (s *source) stats() (mroute.Stats, bool) {
	if s.installed.in == nil || s.group.router.readStats == nil {
		return mroute.Stats{}, false
	}
	stats, err := s.group.router.readStats(s.flow())
	return stats, err == nil
}

// expireTraffic runs the timers that data restarts. The kernel forwards that
// data unseen, so they are first brought up to date from its counters.
func (s *source) expireTraffic() {
	r := s.group.router
	if s.keepalive.Due(r.now) || s.traffic != nil && s.traffic.expires.Due(r.now) {
		s.readCounters()
	}
	if s.keepalive.Due(r.now) { // a router without the data must win no Assert
		s.keepalive, s.spt, s.arriving = timer.Off, false, false
	}
	t := s.traffic
	if t == nil {
		return
	}
	expired := t.expires.Due(r.now) && t.stale == nil
	if t.expires.Due(r.now) && !expired {
		t.expires = t.stale.until
	}
	if expired || t.first != nil && t.first.gone {
		t.forgetFirst()
	}
	if expired {
		s.traffic = nil
	}
}

func (s *source) readCounters() {
	r := s.group.router
	stats, ok := s.stats()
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
	s.noteTraffic(nil, at)
	s.traffic.accepted, s.traffic.rejected = stats.Packets, stats.WrongInterface
	if stats.Packets != accepted {
		s.restartKeepalive(s.installed.in, at)
	}
}
