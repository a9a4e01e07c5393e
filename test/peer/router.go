package peer

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"pimd/internal/base/checksum"
	"pimd/mroute"
	"pimd/pim/wire"
)

// RFC 7761 section 4.11.
const (
	joinPeriod       = 60 * time.Second
	joinHoldtime     = 210
	overrideInterval = 2500 * time.Millisecond
	prunePending     = overrideInterval + 500*time.Millisecond
	assertTime       = 180 * time.Second
	assertOverride   = 3 * time.Second
)

// Script says what a Router is to its LAN: a forwarder if it has a Feed, and else a router downstream.
type Script struct {
	Flow mroute.Flow
	RP   netip.Addr // if set, the Router is on the shared tree, and else on the source's

	Feed               *Peer // a port on which the flow arrives
	Preference, Metric uint32

	NextHop netip.Addr // MRIB.next_hop
}

// Router runs RFC 7761's Join/Prune and Assert machines (figures 2, 3, 5, 6, 8 and 9) to the
// letter, for one tree on one LAN. It shares only the codec with package pim.
type Router struct {
	Script
	lan *Peer

	mu           sync.Mutex
	state        State
	winner       metric // AssertWinnerMetric
	sptBit       bool
	expiry       time.Time // ET
	prunePending time.Time // PPT
	joinTimer    time.Time // JT
	assertTimer  time.Time // AT
}

// State is a Router's state at one moment.
type State struct {
	Joined    bool       // downstream for a forwarder, and else upstream
	Winner    netip.Addr // AssertWinner
	Overrides int        // how many Prunes of others have brought the Join Timer forward
	Prunes    int        // how many it was sent
}

type metric struct {
	wire.Assert
	from netip.Addr
}

var infinite = metric{Assert: wire.Assert{RPT: true, Preference: math.MaxInt32, Metric: math.MaxUint32}}

func (m metric) finite() bool {
	return m.Preference != infinite.Preference || m.Metric != infinite.Metric
}

func (m metric) beats(other metric) bool {
	if !m.finite() || m.RPT != other.RPT {
		return !m.RPT
	}
	return cmp.Or(cmp.Compare(m.Preference, other.Preference), cmp.Compare(m.Metric, other.Metric), other.from.Compare(m.from)) < 0
}

// Route runs a Router on the peer until that is closed. Hellos are left to KeepHello.
func (p *Peer) Route(script Script) *Router {
	r := &Router{Script: script, lan: p}
	go p.serve(r.locked(r.receive))
	if r.Feed != nil {
		go r.Feed.serve(r.locked(r.forward))
	}
	return r
}

// serve hands over each packet that arrives, or an empty one after 10 ms.
func (p *Peer) serve(handle func(packet []byte)) {
	buffer := make([]byte, 1<<16)
	for {
		n := 0
		if p.control(func(fd int) error {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 10) // the read tells
			n, _, _ = unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
			return nil
		}) != nil {
			return
		}
		handle(buffer[:max(n, 0)])
	}
}

func (r *Router) locked(handle func([]byte)) func([]byte) {
	return func(packet []byte) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.runTimers(); len(packet) > wire.IPv6HeaderLen {
			handle(packet)
		}
	}
}

// State returns the present state.
func (r *Router) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

// Want sets JoinDesired at a router downstream.
func (r *Router) Want(desired bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.Joined = desired; desired {
		r.sendJoin()
		return
	}
	r.send(r.rpfPrime(), wire.GroupSet{Prunes: []wire.Source{r.entry()}})
	r.joinTimer, r.assertTimer, r.state.Winner = time.Time{}, time.Time{}, netip.Addr{}
}

func (r *Router) shared() bool { return r.RP.IsValid() }
func (r *Router) won() bool    { return r.state.Winner == r.lan.LinkLocal }
func (r *Router) lost() bool   { return r.state.Winner.IsValid() && !r.won() }

func (r *Router) rpfPrime() netip.Addr { return cmp.Or(r.state.Winner, r.NextHop) }

func (r *Router) couldAssert() bool {
	return r.Feed != nil && r.state.Joined && (r.sptBit || r.shared())
}

func (r *Router) myMetric() metric {
	if !r.couldAssert() {
		return infinite
	}
	return metric{wire.Assert{RPT: r.shared(), Preference: r.Preference, Metric: r.Metric}, r.lan.LinkLocal}
}

func (r *Router) entry() wire.Source {
	if r.shared() {
		return Star(r.RP, r.Flow.Group).Source
	}
	return wire.Source{Addr: r.Flow.Source}
}

func (r *Router) send(upstream netip.Addr, set wire.GroupSet) {
	set.Group = netip.PrefixFrom(r.Flow.Group, 128)
	_ = r.lan.Send(r.lan.PIM(&wire.JoinPrune{Upstream: upstream, Holdtime: joinHoldtime, Groups: []wire.GroupSet{set}}))
}

func (r *Router) sendJoin() {
	r.joinTimer = time.Now().Add(joinPeriod)
	r.send(r.rpfPrime(), wire.GroupSet{Joins: []wire.Source{r.entry()}})
}

func (r *Router) sendAssert(m metric) {
	if m.Group = r.Flow.Group; m.finite() || !r.shared() {
		m.Source = r.Flow.Source
	}
	_ = r.lan.Send(r.lan.PIM(&m.Assert))
}

func due(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

func (r *Router) runTimers() {
	if due(r.prunePending) {
		r.send(r.lan.LinkLocal, wire.GroupSet{Prunes: []wire.Source{r.entry()}}) // PruneEcho
	}
	if due(r.prunePending) || due(r.expiry) {
		if r.won() {
			r.sendAssert(infinite)
		}
		r.state.Joined, r.sptBit, r.expiry, r.prunePending = false, false, time.Time{}, time.Time{}
		r.setWinner(metric{})
	}
	if due(r.joinTimer) {
		r.sendJoin()
	}
	if due(r.assertTimer) && r.won() {
		r.win()
	} else if due(r.assertTimer) {
		r.setWinner(metric{})
	}
}

func (r *Router) overrideSoon() {
	if at := time.Now().Add(rand.N(overrideInterval)); at.Before(r.joinTimer) {
		r.joinTimer = at
	}
}

// setWinner is the actions A2, A5 and A6.
func (r *Router) setWinner(m metric) {
	before := r.rpfPrime()
	if r.state.Winner, r.winner, r.assertTimer = m.from, m, (time.Time{}); m.from.IsValid() {
		r.assertTimer = time.Now().Add(assertTime)
	}
	if r.rpfPrime() != before {
		r.overrideSoon()
	}
}

// win is the actions A1 and A3.
func (r *Router) win() {
	r.sendAssert(r.myMetric())
	r.state.Winner, r.assertTimer = r.lan.LinkLocal, time.Now().Add(assertTime-assertOverride)
}

func (r *Router) forward(packet []byte) {
	if flowOf(packet) != r.Flow || packet[6] != unix.IPPROTO_UDP || !r.state.Joined {
		return
	}
	if r.sptBit = true; r.lost() && r.myMetric().beats(r.winner) {
		r.setWinner(metric{})
	}
	if !r.lost() {
		udp := packet[wire.IPv6HeaderLen:] // a veth leaves its checksum unfinished
		clear(udp[6:8])
		binary.BigEndian.PutUint16(udp[6:], cmp.Or(checksum.Pseudo(r.Flow.Source, r.Flow.Group, unix.IPPROTO_UDP, udp), 0xffff))
		packet[7]--
		_ = r.lan.Send(packet)
	}
}

func (r *Router) receive(packet []byte) {
	if flowOf(packet) == r.Flow && r.couldAssert() && !r.state.Winner.IsValid() {
		r.win()
	}
	payload := packet[wire.IPv6HeaderLen:]
	kind, err := wire.TypeOf(payload)
	msg := wire.New(kind)
	if packet[6] != wire.Protocol || err != nil || msg == nil || msg.Decode(payload) != nil {
		return
	}
	switch msg := msg.(type) {
	case *wire.Assert:
		if msg.Group == r.Flow.Group && (msg.Source == r.Flow.Source || r.shared()) {
			r.receiveAssert(metric{*msg, flowOf(packet).Source})
		}
	case *wire.JoinPrune:
		for _, set := range msg.Groups {
			if set.Group.Addr() == r.Flow.Group {
				r.receiveJoinPrune(msg, slices.Contains(set.Joins, r.entry()), slices.Contains(set.Prunes, r.entry()))
			}
		}
	}
}

func (r *Router) receiveAssert(m metric) {
	ownKind, acceptable := m.RPT == r.shared(), m.beats(r.myMetric())
	switch fromWinner := m.from == r.state.Winner; {
	case fromWinner && (!m.finite() || r.myMetric().beats(m)):
		r.setWinner(metric{})
	case r.lost():
		if ownKind && (fromWinner || m.beats(r.winner)) {
			r.setWinner(m)
		}
	case acceptable && ownKind && r.state.Joined:
		r.setWinner(m)
	case !acceptable && r.couldAssert():
		r.win()
	}
}

func (r *Router) receiveJoinPrune(msg *wire.JoinPrune, join, prune bool) {
	now, hold := time.Now(), time.Duration(msg.Holdtime)*time.Second
	forUs, overheard := r.Feed != nil && msg.Upstream == r.lan.LinkLocal, r.Feed == nil && r.state.Joined && msg.Upstream == r.rpfPrime()
	switch {
	case forUs && join:
		r.state.Joined, r.prunePending = true, time.Time{}
		if r.expiry.Before(now.Add(hold)) {
			r.expiry = now.Add(hold)
		}
		if r.lost() {
			r.setWinner(metric{})
		}
	case forUs && prune:
		if r.state.Prunes++; r.state.Joined && r.prunePending.IsZero() {
			r.prunePending = now.Add(prunePending)
		}
	case overheard && join:
		if at := now.Add(min(hold, joinPeriod*11/10+rand.N(joinPeriod*3/10))); at.After(r.joinTimer) {
			r.joinTimer = at
		}
	case overheard && prune:
		r.state.Overrides++
		r.overrideSoon()
	}
}
