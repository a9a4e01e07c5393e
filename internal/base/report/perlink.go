package report

import "pimd/mroute"

// TrackLink starts to keep each counter's value for a link too. Other indexes
// are passed over, so that packets cannot make the table grow.
func (r *Recorder) TrackLink(index mroute.IfIndex) {
	if r.perLink[index] == nil {
		r.perLink[index] = make([]uint64, len(counters))
	}
}

// ForgetLink undoes TrackLink.
func (r *Recorder) ForgetLink(index mroute.IfIndex) { delete(r.perLink, index) }

// ResetLink sets a link's part of every counter to zero.
func (r *Recorder) ResetLink(index mroute.IfIndex) { clear(r.perLink[index]) }

// OnLink returns the part of a counter that concerned a link.
func (r *Recorder) OnLink(c *Counter, index mroute.IfIndex) uint64 {
	if values := r.perLink[index]; values != nil {
		return values[c.index]
	}
	return 0
}

func (r *Recorder) addOnLink(c *Counter, n uint64, index mroute.IfIndex) {
	if values := r.perLink[index]; values != nil {
		values[c.index] += n
	}
}
