package pim

import (
	"cmp"
	"slices"
	"testing"
	"time"
)

// Nothing tells packets with one payload apart, so nothing shows how far one path is ahead. The manual states this bound.
func TestEqualPayloadsErrByNoMoreThanThePathsDiffer(t *testing.T) {
	const sent, interval = 80, 10 * time.Millisecond
	type arrival struct {
		at     time.Duration
		native bool
		number int
	}
	for _, atRP := range []bool{false, true} {
		for lead := -55 * time.Millisecond; lead <= 55*time.Millisecond; lead += interval { // of the source's tree
			for firstNative := 1; firstNative <= 6; firstNative++ {
				var arrivals []arrival
				for n := range sent {
					at, number := time.Duration(n)*interval, 1+n%(1+firstNative%3) // one, two or three payloads in turn
					if arrivals = append(arrivals, arrival{at, false, number}); n >= firstNative && at > lead {
						arrivals = append(arrivals, arrival{at - lead, true, number})
					}
				}
				slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
				w := startWorld(t)
				old := func(n int) { w.data(up, n) }
				if atRP {
					w.becomeRP()
					old = w.register
				}
				w.listen(hosts, "*", "G")
				start := w.now
				for _, a := range arrivals {
					if w.wait(start.Add(a.at).Sub(w.now)); a.native {
						w.data(src, a.number)
					} else {
						old(a.number)
					}
				}
				if off, bound := len(w.forwarded())-sent, int(lead.Abs()/interval)+1; max(off, -off) > bound {
					t.Errorf("RP %t, lead %v, native from %d: off by %d, not at most %d", atRP, lead, firstNative, off, bound)
				}
			}
		}
	}
}
