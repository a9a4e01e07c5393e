// Package mld is the router side of Multicast Listener Discovery: MLDv2
// (RFC 9777) with MLDv1 hosts (RFC 2710) and source-specific multicast
// (RFC 4604). It learns what the hosts on each link want, and makes the router
// known to snooping switches (RFC 4286). On the upstream link of a proxy
// (RFC 4605) it is a listener instead. It does no I/O and reads no clock.
//
// A [Router] works in steps, as package pim's does: [Router.Advance] to the present,
// any number of events, then [Router.Settle], which returns the packets to send.
// [Router.Next] says when a step is due even if nothing happens.
//
// Section numbers without an RFC are those of RFC 9777.
package mld

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/rpmap"
)

// Options are what a Router needs of its surroundings. Each function may be
// nil, and none may call back into the Router.
type Options struct {
	Config *config.Config
	// SetInterest asks the routing protocol to take one change, and fits pim's method of that
	// name. A (*,G) is Include or NoInterest; an (S,G) may be Exclude as well. The changes of
	// a transition are ordered so that a wanted source is never unwanted in between.
	// False refuses new state, which the Router then forgets, so that a later report tries again.
	SetInterest func(index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool
	// SetLocal says that the router's own sockets listen to a group on a link, or no longer do.
	SetLocal func(index mroute.IfIndex, group netip.Addr, listening bool)
	// SetQuerier says which other router is a link's Querier, or with the zero Addr that none is.
	SetQuerier func(index mroute.IfIndex, other netip.Addr)
	// Observe is told of each count and each change of state.
	Observe func(mroute.Event)
}

// Output is the work of one step.
type Output struct {
	MLD []mroute.Packet // to be sent
}

// timed is anything with a deadline.
type timed interface {
	timer.Item
	expire(now timer.Time)
}

// Router runs MLD on any number of links. It is for one goroutine at a time.
type Router struct {
	cfg         *config.Config
	rps         *rpmap.Map
	rec         report.Observer
	setInterest func(mroute.IfIndex, mroute.Flow, mroute.Interest) bool
	setLocal    func(mroute.IfIndex, netip.Addr, bool)
	setQuerier  func(mroute.IfIndex, netip.Addr)
	clock       timer.Clock
	now         timer.Time

	devices map[mroute.IfIndex]mroute.Link // every link of the machine
	links   map[mroute.IfIndex]*link       // those that multicast is routed on
	hosts   []*host                        // of the links with mld_proxy
	timers  timer.Queue[timed]
	out     Output

	decoder  wire.Decoder
	sender   netip.Addr   // of the message in hand, if any
	admitted []netip.Addr // reused for the sources of each record
}

// New returns a router without links.
func New(o Options) (*Router, error) {
	r := &Router{
		rec: o.Observe, setInterest: o.SetInterest, setLocal: o.SetLocal, setQuerier: o.SetQuerier, now: timer.Start,
		devices: map[mroute.IfIndex]mroute.Link{}, links: map[mroute.IfIndex]*link{},
	}
	if err := r.Configure(o.Config); err != nil {
		return nil, err
	}
	return r, nil
}

// Configure applies a new configuration in place, or returns why it is not
// valid. Lower limits bound new state; what is established stays.
func (r *Router) Configure(cfg *config.Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	old := r.cfg
	r.cfg, r.rps = cfg, cfg.RPMap()
	indexes := slices.Sorted(maps.Keys(r.devices))
	for _, index := range indexes {
		if l := r.links[index]; l != nil && !old.SSM.Groups.Equal(cfg.SSM.Groups) {
			l.applyStatic(r.now)
			l.applyPolicy(r.now)
			l.sendGeneralQuery()
		}
	}
	for _, index := range indexes {
		r.SetLink(r.devices[index])
	}
	return nil
}

// SetLink takes the present state of any link of the machine. MLD runs on it
// while it is up, has an Address, and the config has settings for it.
func (r *Router) SetLink(info mroute.Link) {
	r.devices[info.Index] = info
	l, settings := r.links[info.Index], r.cfg.InterfaceFor(info)
	switch {
	case settings != nil && info.Up && info.Address.IsValid():
		if l == nil {
			l = newLink(r, info.Address)
			r.links[info.Index] = l
		}
		l.configure(r.now, info, settings)
	case l != nil:
		l.configure(r.now, info, &config.Interface{})
		delete(r.links, info.Index)
	}
}

// RemoveLink forgets a link that the machine no longer has, and withdraws all that was wanted on it.
func (r *Router) RemoveLink(index mroute.IfIndex) {
	r.SetLink(mroute.Link{Index: index})
	delete(r.devices, index)
}

// Advance begins a step: it sets the time, which never runs backward, and runs the timers that are due.
// If those are very many, it leaves some to the next step, which [Router.Next] then asks for at once.
func (r *Router) Advance(now time.Time) {
	r.now = max(r.now, r.clock.Read(now))
	for range timersPerStep {
		item, ok := r.timers.PopDue(r.now)
		if !ok {
			return
		}
		item.expire(r.now)
	}
}

// Settle ends a step, and returns the work that follows.
func (r *Router) Settle() (out Output) {
	for _, h := range r.hosts {
		h.settle(r.now)
	}
	out, r.out = r.out, Output{}
	return out
}

// Shutdown is the last event of a real stop, as opposed to a restart: it tells the
// switches, and leaves the groups that a proxy has reported.
func (r *Router) Shutdown() {
	for _, index := range slices.Sorted(maps.Keys(r.links)) {
		r.links[index].terminate()
	}
	for _, h := range r.hosts {
		h.leaveAll()
	}
}

// Next returns when a step is due even if nothing happens, or the zero time if none is.
func (r *Router) Next() time.Time { return r.clock.Deadline(r.timers.Next()) }

func (r *Router) isSSM(group netip.Addr) bool { return r.rps.Lookup(group).Reason == rpmap.ReasonSSM }
