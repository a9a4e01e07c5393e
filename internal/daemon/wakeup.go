package daemon

import (
	"time"

	"pimd/internal/base/timer"
)

// timerSlack lets timers that are due together share a step, and their Joins a packet.
const timerSlack = 4 * time.Millisecond

// wakeUp is the one real timer behind all of the core's.
type wakeUp struct {
	*time.Timer
	at timer.Time // Off once it has fired
}

func newWakeUp() *wakeUp { return &wakeUp{Timer: time.NewTimer(0)} }

// set leaves an earlier time alone: a needless step is cheaper than a new timer for each event.
func (w *wakeUp) set(next, now timer.Time) {
	if !next.Running() || w.at.Running() && w.at <= next {
		return
	}
	if w.at = next; next > now {
		w.Reset(next.Sub(now) + timerSlack)
	} else {
		w.Reset(0)
	}
}
