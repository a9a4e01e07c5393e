package report

import (
	"hash/crc32"
	"net/netip"

	"pimd/internal/base/timer"
)

// recentFaults is how many groups have their last fault remembered. What is
// refused has no other state, and this much cannot grow under a flood.
const recentFaults = 1024

// Fault is one occasion of a drop or a refusal.
type Fault struct {
	Counter *Counter
	About
	At timer.Time
}

func (r *Recorder) slot(group netip.Addr) *Fault {
	var sum uint32
	for _, b := range group.As16() {
		sum = crc32.IEEETable[byte(sum)^b] ^ sum>>8
	}
	return &r.recent[sum%recentFaults]
}

// LastFault returns the last fault that concerned a group, if it is still known.
func (r *Recorder) LastFault(group netip.Addr) (Fault, bool) {
	f := *r.slot(group)
	return f, f.Counter != nil && f.Group == group
}

// ForgetFaults is for when the config that caused them has been replaced.
func (r *Recorder) ForgetFaults() { clear(r.recent[:]) }
