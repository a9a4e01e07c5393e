// Package mld is the router side of Multicast Listener Discovery: MLDv2
// (RFC 9777) with MLDv1 hosts (RFC 2710) and source-specific multicast
// (RFC 4604). It learns what the hosts on each link want and tells its Host.
// It does no I/O and reads no clock.
//
// Section numbers without an RFC are those of RFC 9777.
package mld

import (
	"cmp"
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// Host is what a Router needs of its surroundings. Its methods must not call
// back into the Router.
type Host interface {
	// Send may keep the Payload.
	Send(mroute.Packet)
	IsSSM(group netip.Addr) bool
	// SetInterest reports one change. A (*,G) is Include or NoInterest; an (S,G)
	// may be Exclude as well. The changes of a transition are ordered so that a
	// wanted source is never unwanted in between. False refuses new state, which
	// the Router then forgets, so that a later report tries again.
	SetInterest(ifindex mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool
	// SetLocal says that the router's own sockets listen to group on a link, or
	// no longer do.
	SetLocal(ifindex mroute.IfIndex, group netip.Addr, listening bool)
}

// timed is a link, a group or a source.
type timed interface {
	timer.Item
	expire(now timer.Time)
}

// Router runs MLD on any number of links. It is for one goroutine at a time.
type Router struct {
	host   Host
	rec    *report.Recorder
	limits config.Limits
	links  []*link // by index
	timers timer.Queue[timed]

	decoder  wire.Decoder
	sender   netip.Addr   // of the message in hand, if any
	admitted []netip.Addr // reused for the sources of each record
}

// New returns a router with no interfaces and the default limits.
func New(host Host, rec *report.Recorder) *Router {
	return &Router{host: host, rec: rec, limits: config.Default().Limits}
}

// SetLimits bounds new state. What is established stays.
func (r *Router) SetLimits(limits config.Limits) { r.limits = limits }

// SetInterface starts MLD on a link, or applies any change in place. address is
// our link-local address there; without one, no Query is sent.
func (r *Router) SetInterface(now timer.Time, info mroute.Link, address netip.Addr, settings *config.Interface) {
	i, found := r.find(info.Index)
	if !found {
		r.links = slices.Insert(r.links, i, newLink(r))
	}
	r.links[i].configure(now, info, address, settings)
}

// RemoveInterface withdraws all that was wanted on a link.
func (r *Router) RemoveInterface(now timer.Time, index mroute.IfIndex) {
	if i, found := r.find(index); found {
		l := r.links[i]
		l.configure(now, l.Link, netip.Addr{}, &config.Interface{})
		r.links = slices.Delete(r.links, i, i+1)
	}
}

// Refresh follows a change of the SSM range.
func (r *Router) Refresh(now timer.Time) {
	for _, l := range r.links {
		l.applyStatic(now)
		l.applyPolicy(now)
		l.sendGeneralQuery()
		l.schedule()
	}
}

// Advance runs the timers that are due.
func (r *Router) Advance(now timer.Time) {
	for item, ok := r.timers.PopDue(now); ok; item, ok = r.timers.PopDue(now) {
		item.expire(now)
	}
}

// Next returns when Advance has work, or timer.Off.
func (r *Router) Next() timer.Time { return r.timers.Next() }

func (r *Router) find(index mroute.IfIndex) (position int, found bool) {
	return slices.BinarySearchFunc(r.links, index, func(l *link, index mroute.IfIndex) int {
		return cmp.Compare(l.Index, index)
	})
}
