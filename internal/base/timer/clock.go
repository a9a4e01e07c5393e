package timer

import "time"

// Start is a Clock's first reading.
const Start = Time(time.Second)

// Clock turns a caller's times into the core's, which begin at Start whatever
// the caller's clock says. The zero value is ready.
type Clock struct {
	first   time.Time
	started bool
}

// Read returns now as a Time.
func (c *Clock) Read(now time.Time) Time {
	if !c.started {
		c.first, c.started = now, true
	}
	return Start.Add(now.Sub(c.first))
}

// Deadline returns a deadline in the caller's time, or the zero time for one that never comes.
func (c *Clock) Deadline(t Time) time.Time {
	if t == Off || t == Never {
		return time.Time{}
	}
	return c.first.Add(t.Sub(Start))
}

// Std returns t on a clock that began in 1970, for a caller whose only clock is a Time.
func (t Time) Std() time.Time { return time.Unix(0, int64(t)) }

// FromStd undoes Std. The zero time is Off.
func FromStd(t time.Time) Time {
	if t.IsZero() {
		return Off
	}
	return Time(t.UnixNano())
}
