// Package bfd watches PIM neighbors with single-hop BFD (RFC 5880, 5881 and 5882).
// It does no I/O and reads no clock, and works in steps as package pim does.
//
// Two routers have one session between them. So where another daemon on this machine
// has it, we send nothing and follow that daemon's packets. Otherwise we run our own.
//
// Section numbers without an RFC are those of RFC 5880.
package bfd

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// RestartTime is how long neighbors are asked to wait for the next process.
const RestartTime = 30 * time.Second

// portCheckInterval is how often we look for another daemon.
const portCheckInterval = time.Second

var (
	sent      = report.NewCounter("bfd_sent", "BFD packets sent")
	received  = report.NewCounter("bfd_received", "BFD packets received for pimd's own sessions")
	unmatched = report.NewCounter("bfd_unmatched", "BFD packets for no session that pimd runs or follows")

	failures        = report.NewWarning("bfd_failures", "a BFD session failed, and its neighbor was removed")
	malformed       = report.NewWarning("bfd_malformed", "a BFD packet is malformed")
	fromAfar        = report.NewWarning("bfd_hop_limit", "a BFD packet came with a hop limit below 255")
	unauthenticated = report.NewWarning("bfd_authentication", "a neighbor uses BFD authentication, which pimd's own sessions lack")
)

const (
	sessionUp       report.EventKind = "bfd_up"
	sessionDown     report.EventKind = "bfd_down"
	sessionFollowed report.EventKind = "bfd_following"
)

// Options are what a Router needs of its surroundings.
type Options struct {
	// Secret seeds the discriminators. A process that has the last one's resumes its sessions.
	Secret []byte
	Rand   *rand.Rand
	// PortTaken reports whether another daemon listens for BFD on this machine.
	PortTaken func() bool
	Observe   report.Observer
}

// Output is the work of one step. It lasts until the next Advance.
type Output struct {
	Packets []mroute.Packet // each Payload goes into UDP
	Changes []Change
}

// Change says that a session has come up, or that one has failed. One that is closed on purpose is no Change.
type Change struct {
	IfIndex  mroute.IfIndex
	Neighbor netip.Addr
	Alive    bool
}

// Router is the BFD state of one router. It is for one goroutine at a time.
type Router struct {
	secret      []byte
	rand        *rand.Rand
	isPortTaken func() bool
	rec         report.Observer
	now         timer.Time

	links       map[mroute.IfIndex]*link
	sessions    map[uint32]*neighbor // those with one of our own, by its discriminator
	timers      timer.Queue[*neighbor]
	portTaken   bool
	portChecked timer.Time
	restarting  bool
	out         Output
}

// New returns a router without links.
func New(o Options) *Router {
	return &Router{
		secret: o.Secret, rand: o.Rand, isPortTaken: o.PortTaken, rec: o.Observe,
		links: map[mroute.IfIndex]*link{}, sessions: map[uint32]*neighbor{},
	}
}

// Advance begins a step. Timers run in Settle, so that packets which waited for a late step count first.
func (r *Router) Advance(now timer.Time) {
	r.now, r.out = now, Output{r.out.Packets[:0], r.out.Changes[:0]}
	if !r.portChecked.Running() || now.Sub(r.portChecked) >= portCheckInterval {
		r.checkPort()
	}
}

// Settle ends a step.
func (r *Router) Settle() Output {
	for n, ok := r.timers.PopDue(r.now); ok; n, ok = r.timers.PopDue(r.now) {
		n.settle()
	}
	return r.out
}

// Next returns when a step is due even if nothing happens.
func (r *Router) Next() timer.Time {
	return timer.Earliest(r.timers.Next(), r.portChecked.Add(portCheckInterval))
}

// Slack is how late a step may be, so that many sessions can share one.
func Slack(links []Link) time.Duration {
	slack := 5 * time.Millisecond
	for _, l := range links {
		slack = min(slack, l.Interval/20)
	}
	return slack
}

func (r *Router) touch(n *neighbor) { r.timers.Set(n, r.now) }

// alone reports whether no other daemon has the port, and makes sure of that.
func (r *Router) alone() bool {
	if !r.portTaken {
		r.checkPort()
	}
	return !r.portTaken
}

// checkPort makes way for a daemon that has just started. If it is passive, it sends
// nothing that we could overhear for as long as the neighbor's session is with us.
func (r *Router) checkPort() {
	if r.portChecked == r.now {
		return
	}
	was := r.portTaken
	if r.portTaken, r.portChecked = r.isPortTaken(), r.now; r.portTaken == was {
		return
	}
	for _, l := range r.links {
		for _, n := range l.neighbors {
			if n.listen(); n.own != nil && r.portTaken {
				n.own.close(r.now)
			}
			r.touch(n)
		}
	}
}

// SetLinks takes all links that have BFD. Sessions on others are closed, which tells their neighbors that nothing failed.
func (r *Router) SetLinks(links []Link) {
	present := map[*link]bool{}
	for _, info := range links {
		l := r.links[info.Index]
		if l == nil {
			l = &link{router: r, listenUntil: r.now.Add(max(listenForPredecessor, 2*info.Interval)), secondary: map[netip.Addr]*neighbor{}}
			r.links[info.Index] = l
		}
		l.enabled, present[l] = true, true
		l.set(info)
	}
	for _, l := range r.links {
		if !present[l] {
			l.disable()
		}
	}
}

// Receive takes the UDP payload of a packet to port 3784.
func (r *Router) Receive(p mroute.Packet) {
	l, about := r.links[p.IfIndex], report.About{IfIndex: p.IfIndex, Peer: p.Src}
	if l == nil {
		return
	}
	switch c, err := decode(p.Payload); {
	case p.HopLimit != HopLimit:
		r.rec.Count(fromAfar, about)
	case errors.Is(err, errMultipoint):
		r.rec.Count(unmatched, about)
	case err != nil:
		r.rec.Count(malformed, about)
	case !r.deliver(l, p.Src, c):
		r.rec.Count(unmatched, about)
	}
}

func (r *Router) deliver(l *link, from netip.Addr, c control) bool {
	if n := r.sessions[c.yours]; n != nil && n.link == l {
		n.receiveOwn(c)
		r.touch(n)
		return true
	}
	n, from := l.sender(from, c)
	if n == nil {
		return false
	}
	r.touch(n)
	return n.receive(from, c)
}

// Overhear takes the UDP payload of a packet that another daemon on this machine sent to port 3784.
func (r *Router) Overhear(p mroute.Packet) {
	l := r.links[p.IfIndex]
	c, err := decode(p.Payload)
	if l == nil || err != nil || p.HopLimit != HopLimit { // a lower one has been forwarded
		return
	}
	if n := l.find(p.Dst); n != nil {
		n.overhear(p.Dst, c)
		r.touch(n)
	}
}

// PrepareRestart asks the neighbors to keep their sessions Up for RestartTime without a packet.
func (r *Router) PrepareRestart() {
	r.restarting = true
	for _, n := range r.sessions {
		r.touch(n)
	}
}

// Quiet reports whether we can fall silent, with no neighbor taking that for a failure.
func (r *Router) Quiet() bool {
	for _, n := range r.sessions {
		if s := n.own; s.local.state == AdminDown || s.up() && (!r.restarting || s.poll == pollRunning) {
			return false
		}
	}
	return true
}
