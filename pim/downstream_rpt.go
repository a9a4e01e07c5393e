package pim

import "pimd/internal/base/timer"

type rptState uint8

const (
	rptNoInfo rptState = iota
	rptPrune
	rptPrunePending
	rptPruneTmp
	rptPrunePendingTmp
)

// downstreamRPT is the per-interface (S,G,rpt) machine (section 4.5.3, figure 4).
type downstreamRPT struct {
	expiry       timer.Time // ET
	prunePending timer.Time // PPT
	state        rptState
}

func (d *downstreamRPT) pruned() bool { return d.state == rptPrune || d.state == rptPruneTmp }

func (d *downstreamRPT) receiveJoinStarG() {
	switch d.state {
	case rptPrune:
		d.state = rptPruneTmp
	case rptPrunePending:
		d.state = rptPrunePendingTmp
	}
}

func (d *downstreamRPT) receiveJoin() {
	if d.state == rptPrune || d.state == rptPrunePending {
		*d = downstreamRPT{}
	}
}

func (d *downstreamRPT) receivePrune(holdUntil, overrideUntil timer.Time) {
	switch d.state {
	case rptNoInfo:
		*d = downstreamRPT{state: rptPrunePending, expiry: holdUntil, prunePending: overrideUntil}
	case rptPrune, rptPruneTmp:
		d.state, d.expiry = rptPrune, max(d.expiry, holdUntil)
	case rptPrunePendingTmp:
		d.state, d.expiry = rptPrunePending, max(d.expiry, holdUntil)
	}
}

func (d *downstreamRPT) endOfMessage() {
	if d.state == rptPruneTmp || d.state == rptPrunePendingTmp {
		*d = downstreamRPT{}
	}
}

func (d *downstreamRPT) expire(now timer.Time) {
	if d.state == rptPrunePending && d.prunePending.Due(now) {
		d.state, d.prunePending = rptPrune, timer.Off
	}
	if d.state == rptPrune && d.expiry.Due(now) {
		*d = downstreamRPT{}
	}
}

func (d *downstreamRPT) deadline() timer.Time {
	if d.state == rptPrunePending {
		return d.prunePending
	}
	return d.expiry
}
