package bfd

import (
	"net/netip"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// A first packet ends any session that the neighbor has with this machine, so we listen before we send one.
const (
	// listenForPredecessor is for a session of the last pimd, from when BFD starts on a link.
	listenForPredecessor = 2 * time.Second
	// listenForOthers is for the session of another daemon, if one has the port.
	listenForOthers = 10 * time.Second
	// answerTime is what that daemon gets to answer a neighbor that asks for a session.
	answerTime = 1500 * time.Millisecond
)

const (
	// replacementTime is how long the neighbor's new process may take to bring the session Up (RFC 5882 section 3.1).
	replacementTime = 5 * time.Second
	// lingerTime is how long we keep trying a router that failed, so that its return is seen before its next Hello.
	lingerTime = 5 * time.Minute
)

// neighbor is a router that we watch. With neither session we are listening.
type neighbor struct {
	timer.Slot
	link      *link
	addr      netip.Addr
	secondary []netip.Addr
	// forgetAt is Off for a PIM neighbor. Another is one that failed, or whose Hello a new process awaits.
	forgetAt timer.Time

	own      *session
	followed *followed
	speakAt  timer.Time // when to begin a session
	asked    bool       // the neighbor wants one
	fresh    bool       // this process has had none with it

	up        bool
	since     timer.Time
	replaceBy timer.Time
	failure   failure
}

// failure is the last time that a neighbor was declared dead.
type failure struct {
	count   int
	why     Diagnostic
	lasting bool // no session has come up since
}

func (n *neighbor) about() report.About { return report.About{IfIndex: n.link.Index, Peer: n.addr} }

// listen sets the time at which to begin a session, unless one is heard of.
func (n *neighbor) listen() {
	r := n.link.router
	n.speakAt, n.asked = max(r.now, n.link.listenUntil), false
	if r.portTaken {
		n.speakAt = max(n.speakAt, r.now.Add(listenForOthers))
	}
}

// yielded reports whether another daemon has a session with the address that ours would have.
func (n *neighbor) yielded() bool { return n.followed != nil && n.followed.peer == n.addr }

func (n *neighbor) begin() {
	r := n.link.router
	discriminator := n.link.stem(n.addr) | r.rand.Uint32()&serialMask
	for r.sessions[discriminator] != nil || discriminator == 0 {
		discriminator++
	}
	n.run(newSession(discriminator, n.link.timing()))
}

func (n *neighbor) run(s *session) {
	n.own, n.fresh, n.link.router.sessions[s.local.mine] = s, false, n
}

func (n *neighbor) endOwn() {
	if n.own != nil {
		delete(n.link.router.sessions, n.own.local.mine)
		n.own = nil
	}
}

// overhear takes a packet that another daemon sent to an address of the neighbor.
func (n *neighbor) overhear(to netip.Addr, c control) {
	r := n.link.router
	if f := n.followed; f == nil || f.peer != to {
		// With any other address, the neighbor can keep the daemon's session and ours apart.
		if to != n.addr && (c.state != Up || f.up() || n.yielded()) {
			return
		}
		if n.followed = (&followed{peer: to}); n.yielded() {
			n.endOwn() // without a word, which would now reach the daemon's session
		}
		r.rec.Notice(sessionFollowed, n.about())
	}
	n.judgeFollowed(n.followed.overhear(c, r.now), c.diagnostic)
}

// receive takes a packet from the neighbor that names no session of ours. It reports whether it had a use.
func (n *neighbor) receive(from netip.Addr, c control) bool {
	r := n.link.router
	switch {
	case n.followed.owns(from, c):
		n.judgeFollowed(n.followed.receive(c, r.now), NeighborSignaledDown)
	case from != n.addr || n.yielded():
		return false
	case n.own != nil && c.yours == 0 && n.own.isWithAnother(c) && !c.has(authenticated) && !r.alone():
		// A passive daemon here may answer too, and two answers ruin the session. It goes first.
		result := classify(c, n.own.remote, n.up)
		n.endOwn()
		n.judge(result, NeighborSignaledDown)
		n.speakAt, n.asked = r.now.Add(answerTime), true
	case n.own != nil && c.yours == 0:
		n.receiveOwn(c)
	case n.own != nil:
		return false
	case n.fresh && n.link.resumable(from, c):
		n.run(resumeSession(c.yours, n.link.timing()))
		n.receiveOwn(c)
	case r.alone():
		n.begin()
		if c.yours == 0 {
			n.receiveOwn(c)
		}
	case c.state >= Init: // with a daemon whose packets we have yet to see
		n.listen()
		n.speakAt = max(n.speakAt, r.now.Add(c.detectionTime(0)))
	case c.yours == 0 && !n.asked:
		n.speakAt, n.asked = r.now.Add(answerTime), true
	}
	return true
}

func (n *neighbor) receiveOwn(c control) {
	r := n.link.router
	if c.has(authenticated) {
		r.rec.Count(unauthenticated, n.about())
		n.own.superseded = n.own.superseded || c.mine != n.own.local.yours
		return
	}
	r.rec.Count(received, n.about())
	n.judge(n.own.receive(c, r.now), NeighborSignaledDown)
}

// judgeFollowed lets a session of our own overrule the followed one.
func (n *neighbor) judgeFollowed(result outcome, why Diagnostic) {
	if !n.own.up() {
		n.judge(result, why)
	}
}

func (n *neighbor) judge(result outcome, why Diagnostic) {
	r := n.link.router
	switch result {
	case failed:
		n.failure, n.replaceBy = failure{n.failure.count + 1, why, true}, timer.Off
		r.rec.Count(failures, n.about())
		r.out.Changes = append(r.out.Changes, Change{n.link.Index, n.addr, false})
	case replaced:
		n.replaceBy = r.now.Add(replacementTime)
	case closed:
		n.replaceBy = timer.Off
	case unremarkable:
	}
	n.noteState()
}

func (n *neighbor) noteState() {
	r, up := n.link.router, n.own.up() || n.followed.up()
	if up == n.up {
		return
	}
	if n.up, n.since = up, r.now; !up {
		r.rec.Notice(sessionDown, n.about())
		return
	}
	n.replaceBy, n.failure.lasting = timer.Off, false
	r.rec.Notice(sessionUp, n.about())
	r.out.Changes = append(r.out.Changes, Change{n.link.Index, n.addr, true})
}

// settle runs the timers, and sends what is due.
func (n *neighbor) settle() {
	r := n.link.router
	if n.followed != nil {
		n.settleFollowed()
	}
	unwanted := n.forgetAt.Due(r.now)
	mayBegin := !unwanted && !r.restarting && !n.yielded() && (n.asked || !n.followed.up())
	// A daemon that has only just started makes us listen again.
	if n.own == nil && mayBegin && n.speakAt.Due(r.now) && (r.alone() || n.speakAt.Due(r.now)) {
		n.begin()
	}
	if n.own != nil {
		n.settleOwn(unwanted)
	}
	if n.replaceBy.Due(r.now) {
		n.judge(failed, NeighborSignaledDown)
	}
	n.noteState()
	if unwanted && n.own == nil {
		n.link.remove(n)
		return
	}
	next := n.replaceBy
	if !unwanted {
		next = timer.Earliest(next, n.forgetAt)
	}
	if n.own != nil {
		next = timer.Earliest(next, n.own.next())
	} else if mayBegin {
		next = timer.Earliest(next, n.speakAt)
	}
	if n.followed != nil {
		next = timer.Earliest(next, n.followed.next())
	}
	r.timers.Set(n, next)
}

func (n *neighbor) settleFollowed() {
	r, f := n.link.router, n.followed
	n.judgeFollowed(f.expire(r.now), DetectionTimeExpired)
	// If the daemon has ended, we can step in before the neighbor's Detection Time does.
	overdue := f.overdue().Due(r.now)
	if overdue && !f.checked {
		f.checked = true
		r.checkPort()
	}
	if overdue && !r.portTaken || f.abandoned().Due(r.now) {
		n.followed = nil
		n.listen()
	}
}

func (n *neighbor) settleOwn(unwanted bool) {
	r, s := n.link.router, n.own
	n.judge(s.expire(r.now), DetectionTimeExpired)
	if unwanted {
		s.close(r.now)
	}
	s.negotiate(n.link.timing())
	s.transmit(r.now, r.rand, func(c control) {
		r.rec.Count(sent, n.about())
		r.out.Packets = append(r.out.Packets, mroute.Packet{IfIndex: n.link.Index, Src: n.link.Address, Dst: n.addr, HopLimit: HopLimit, Payload: c.encode()})
	})
	if s.ended() {
		n.endOwn()
		n.listen()
	}
}
