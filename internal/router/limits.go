package router

import (
	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/mroute"
)

// Heaviest returns who now has most of the limit that a counter is about. It is zero for any other counter.
func (r *Router) Heaviest(c *report.Counter, last report.About) api.Holder {
	if !c.Limit || last == (report.About{}) {
		return api.Holder{}
	}
	h := r.pim.Heaviest(mroute.Event{Name: c.Name, IfIndex: last.IfIndex, Flow: last.Flow, Peer: last.Peer})
	return api.Holder{Interface: r.Name(h.IfIndex), Address: h.Address, Routes: h.Routes, EmbeddedRPs: h.EmbeddedRPs}
}

// setInterest tells pim which host is behind a change, if a report caused it.
func (r *Router) setInterest(index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
	return r.pim.SetInterestOf(r.reporter, index, flow, interest)
}
