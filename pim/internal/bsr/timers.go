package bsr

import (
	"cmp"
	"math"
	"math/big"
	"net/netip"
	"time"
)

// The values of section 5.
const (
	defaultMinInterval = 10 * time.Second // BS_Min_Interval
	maxAdvBackoff      = 3 * time.Second  // C_RP_Adv_Backoff
)

// publishInterval is our own choice. A change reaches the host at once, but the
// fragments that follow it are gathered, since each hand-over remaps every group.
const publishInterval = 100 * time.Millisecond

func (r *Router) bsPeriod() time.Duration      { return r.cfg.BSR.Interval }
func (r *Router) bsTimeout() time.Duration     { return 2*r.bsPeriod() + 10*time.Second }
func (r *Router) bsMinInterval() time.Duration { return min(defaultMinInterval, r.bsPeriod()) }
func (r *Router) szTimeout() time.Duration     { return 10 * r.bsTimeout() }

func (r *Router) advBackoff() time.Duration {
	return time.Duration(r.rand.Int64N(int64(maxAdvBackoff) + 1))
}

// holdtimeOf rounds d up to the seconds of a Holdtime field.
func holdtimeOf(d time.Duration) uint16 {
	return uint16(min((d+time.Second-1)/time.Second, math.MaxUint16))
}

// weight identifies and ranks a BSR (section 3.1). The zero value is no BSR,
// and is the lightest.
type weight struct {
	priority uint8
	addr     netip.Addr
}

func (w weight) known() bool { return w.addr.IsValid() }

func (w weight) atLeast(other weight) bool {
	return cmp.Or(cmp.Compare(w.priority, other.priority), w.addr.Compare(other.addr)) >= 0
}

// bsRandOverride is BS_Rand_Override, which despite its name is not random.
func bsRandOverride(mine, stored weight) time.Duration {
	bestPriority := max(stored.priority, mine.priority)
	priorityDelay := 2 * math.Log2(1+float64(bestPriority-mine.priority))
	var addrDelay float64
	if bestPriority != mine.priority {
		addrDelay = 2 - difference(mine.addr, netip.IPv6Unspecified())/(1<<127)
	} else if mine.addr.Less(stored.addr) {
		addrDelay = math.Log2(1+difference(stored.addr, mine.addr)) / 64
	}
	// Rounding keeps the last bits of a platform's floating point out of the result.
	return time.Duration((5 + priorityDelay + addrDelay) * float64(time.Second)).Round(time.Millisecond)
}

// difference returns a-b, taking the addresses as numbers.
func difference(a, b netip.Addr) float64 {
	x, y := new(big.Int).SetBytes(a.AsSlice()), new(big.Int).SetBytes(b.AsSlice())
	f, _ := x.Sub(x, y).Float64()
	return f
}
