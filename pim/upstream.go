package pim

import (
	"net/netip"
	"time"

	"pimd/internal/base/timer"
)

// upstream is the machine that sends Joins, for (*,G) and for (S,G), whose
// tables are the same (sections 4.5.4 and 4.5.5, figures 5 and 6).
type upstream struct {
	neighbor *neighbor // RPF' as last seen, while joined
	// former is the Assert winner before that one. The RFC leaves our Join there for its Holdtime.
	// If that router's own data crosses the LAN, the Join draws it round a loop whenever the new winner cancels.
	former    *neighbor
	joinTimer timer.Time // JT; it runs only while there is a neighbor
	joined    bool
	byAssert  bool // neighbor is an Assert winner
}

// want is what the macros say now.
type want struct {
	join     bool      // JoinDesired
	neighbor *neighbor // RPF'
	byAssert bool
}

// sends names the neighbors that are due a message.
type sends struct{ join, prune, pruneFormer *neighbor }

func (u *upstream) prunes() sends { return sends{prune: u.neighbor, pruneFormer: u.former} }

// update runs the transitions that follow from the macros and the Join Timer.
func (u *upstream) update(now timer.Time, w want) (out sends) {
	old := u.neighbor
	switch {
	case !w.join:
		out, *u = u.prunes(), upstream{}
		return out
	case w.neighbor == old:
	case old != nil && w.neighbor.is(old.link, old.addr): // its GenID changed
		u.decreaseTimer(old.link.override())
	case old != nil && w.neighbor != nil && w.neighbor.link == old.link && (w.byAssert || u.byAssert):
		if u.byAssert {
			u.former = old
		}
		u.decreaseTimer(old.link.override())
	default: // newly joined, or RPF' changed not due to an Assert
		out, u.former, u.joinTimer = u.prunes(), nil, now
	}
	u.joined, u.neighbor, u.byAssert = true, w.neighbor, w.byAssert
	if u.neighbor == nil {
		u.joinTimer = timer.Off
	} else if u.joinTimer.Due(now) {
		out.join, u.joinTimer = u.neighbor, u.neighbor.link.periodic()
	}
	return out
}

// joinedTo reports whether a message to this router on l is one to RPF'.
func (u *upstream) joinedTo(l *link, addr netip.Addr) bool { return u.neighbor.is(l, addr) }

// increaseTimer is the action on seeing another router's Join.
func (u *upstream) increaseTimer(joinSuppress timer.Time) {
	u.joinTimer = max(u.joinTimer, joinSuppress)
}

// decreaseTimer is the action on seeing another router's Prune.
func (u *upstream) decreaseTimer(override timer.Time) { u.joinTimer = min(u.joinTimer, override) }

func (l *link) override() timer.Time { return l.drawJitter().override }

func (l *link) periodic() timer.Time {
	r := l.router
	return r.refreshes.next(r.now, l.settings.JoinInterval)
}

// refreshPacer keeps Joins that arose in one burst from being refreshed in one
// burst for ever, by bringing part of them forward.
type refreshPacer struct {
	window timer.Time
	count  int
}

func (p *refreshPacer) next(now timer.Time, period time.Duration) timer.Time {
	const batch, slots, stride = 1024, 512, 317 // the stride visits every slot, far apart
	slot := period / (slots + 64)
	if now.Sub(p.window) >= time.Second {
		p.window, p.count = now, 0
	}
	p.count++
	// Two batches a second hold 100,000 routes at the default period, and stay put.
	early := max(p.count/batch-1, 0) * stride % slots
	return now.Add(period - time.Duration(early)*slot)
}
