package pim

import (
	"time"

	"golang.org/x/time/rate"

	"pimd/internal/base/timer"
)

// fairRate is a token bucket that holds a second's worth. A party that has spent much
// of late must leave some in it, so one alone gets the whole rate, and starves nobody.
type fairRate struct {
	bucket *rate.Limiter
	spent  map[party]int // halved each second
	halved timer.Time
}

func (f *fairRate) allow(now timer.Time, perSecond int, by party) bool {
	if f.bucket == nil || f.bucket.Burst() != perSecond {
		*f = fairRate{bucket: rate.NewLimiter(rate.Limit(perSecond), perSecond), spent: map[party]int{}, halved: now}
	}
	if seconds := now.Sub(f.halved) / time.Second; seconds > 0 {
		f.halved = f.halved.Add(seconds * time.Second)
		f.decay(int(seconds))
	}
	left := f.bucket.TokensAt(now.Std()) - 1
	for p := by; p.kind != partyRouter; p = p.parent() {
		if weight := partyKinds[p.kind].rateWeight; weight > 0 && float64(f.spent[p]) > float64(weight)*left {
			return false
		}
	}
	if !f.bucket.AllowN(now.Std(), 1) {
		return false
	}
	for p := by; p.kind != partyRouter; p = p.parent() {
		if partyKinds[p.kind].rateWeight > 0 {
			f.spent[p]++
		}
	}
	return true
}

// decay makes the map anew, since one that a burst made large would stay so.
func (f *fairRate) decay(halvings int) {
	old := f.spent
	f.spent = map[party]int{}
	for p, n := range old {
		if n >>= halvings; n > 0 {
			f.spent[p] = n
		}
	}
}
