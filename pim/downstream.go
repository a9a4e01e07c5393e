package pim

import "pimd/internal/base/timer"

type joinState uint8

const (
	joinNoInfo joinState = iota
	joinJoin
	joinPrunePending
)

// downstream is the per-interface machine for (*,G) and for (S,G), whose
// tables are the same (sections 4.5.1 and 4.5.2, figures 2 and 3).
type downstream struct {
	expiry       timer.Time // ET
	prunePending timer.Time // PPT
}

// state follows from which timers run.
func (d *downstream) state() joinState {
	switch {
	case d.prunePending.Running():
		return joinPrunePending
	case d.expiry.Running():
		return joinJoin
	}
	return joinNoInfo
}

func (d *downstream) receiveJoin(holdUntil timer.Time) {
	*d = downstream{expiry: max(d.expiry, holdUntil)}
}

func (d *downstream) receivePrune(overrideUntil timer.Time) {
	if d.state() == joinJoin {
		d.prunePending = overrideUntil
	}
}

// expire runs the timers, and reports whether a PruneEcho is due.
func (d *downstream) expire(now timer.Time) (echo bool) {
	echo = d.prunePending.Due(now)
	if echo || d.expiry.Due(now) {
		*d = downstream{}
	}
	return echo
}

func (d *downstream) deadline() timer.Time { return timer.Earliest(d.expiry, d.prunePending) }
