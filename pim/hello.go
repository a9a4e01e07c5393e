package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// helloTimers decide when an interface sends a Hello (section 4.3.1).
type helloTimers struct {
	periodic  timer.Time // HT(I)
	triggered timer.Time
	owed      bool // someone may not know us yet, so a Hello must precede any other message
}

func (h *helloTimers) trigger(at timer.Time) {
	h.triggered, h.owed = timer.Earliest(h.triggered, at), true
}

// holdtime is 3.5 periods in whole seconds (section 4.11).
func holdtime(period time.Duration) uint16 {
	return uint16(min((period*7/2+time.Second-1)/time.Second, holdForever-1))
}

// holdDeadline returns when a holdtime from a message runs out.
func (r *Router) holdDeadline(seconds uint16) timer.Time {
	if seconds == holdForever {
		return timer.Never
	}
	return r.now.Add(time.Duration(seconds) * time.Second)
}

func (r *Router) sendDueHello(l *link) {
	due := l.hello.triggered.Due(r.now)
	if l.hello.periodic.Due(r.now) {
		l.hello.periodic, due = r.now.Add(l.settings.HelloInterval), true
	}
	if due {
		r.sendHello(l, holdtime(l.settings.HelloInterval))
	}
}

// Introduce sends the Hello that an interface owes, ahead of another message.
func (r *Router) Introduce(index mroute.IfIndex) {
	if l := r.links[index]; l != nil && l.hello.owed {
		r.sendHello(l, holdtime(l.settings.HelloInterval))
	}
}

func (r *Router) sendGoodbye(l *link) { r.sendHello(l, 0) }

// askForJoins takes a new Generation ID, so that neighbors repeat the Joins
// that an earlier configuration refused (section 4.5.4).
func (r *Router) askForJoins(l *link) {
	if l.speaks() {
		l.genID = r.rand.Uint32()
		l.hello.trigger(r.now)
		r.touchLink(l)
	}
}

func (r *Router) sendHello(l *link, holdtime uint16) {
	const fixedLen, addressLen = 38, 18
	hello := wire.Hello{
		Holdtime: holdtime, HasHoldtime: true,
		LANPruneDelay:    wire.LANPruneDelay{Propagation: l.settings.PropagationDelay, Override: l.settings.OverrideInterval},
		HasLANPruneDelay: true,
		DRPriority:       l.settings.DRPriority, HasDRPriority: true,
		GenerationID: l.genID, HasGenerationID: true,
	}
	for _, p := range l.Addrs {
		if p.Addr() != l.address && fixedLen+(len(hello.Addresses)+1)*addressLen <= l.room() {
			hello.Addresses = append(hello.Addresses, p.Addr())
		}
	}
	l.hello.triggered, l.hello.owed = timer.Off, false
	r.multicast(l, &hello)
	r.rec.Count(hellosSent, l.about(mroute.Flow{}, netip.Addr{}))
}

// room is the size of the largest PIM message that the link carries.
func (l *link) room() int { return min(max(l.MTU, 1280), 0xffff) - ipv6HeaderLen }

func (r *Router) multicast(l *link, msg wire.Message) {
	r.Send(mroute.Packet{IfIndex: l.Index, Src: l.address, Dst: wire.AllPIMRouters}, msg)
}

// Send queues a message, after the Hello that its link may owe.
func (r *Router) Send(p mroute.Packet, msg wire.Message) {
	r.Introduce(p.IfIndex)
	var err error
	if p.Payload, err = msg.Append(nil, p.Src, p.Dst); err != nil {
		r.rec.Count(unencodable, report.About{IfIndex: p.IfIndex, Peer: p.Dst})
		return
	}
	r.Out.PIM = append(r.Out.PIM, p)
}

func (r *Router) receiveHello(l *link, p mroute.Packet) error {
	var hello wire.Hello
	if err := hello.Decode(p.Payload); err != nil {
		return err
	}
	about := l.about(mroute.Flow{}, p.Src)
	if len(hello.Unknown) > 0 {
		r.rec.Add(unknownOptions, uint64(len(hello.Unknown)), about)
		hello.Unknown = nil // a neighbor keeps its Hello
	}
	if !hello.HasHoldtime {
		hello.Holdtime = defaultHelloHoldtime
	}
	hello.Addresses = slices.DeleteFunc(hello.Addresses, func(a netip.Addr) bool { return a == p.Src })
	heard := &neighbor{link: l, addr: p.Src, hello: hello, since: r.now, expires: r.holdDeadline(hello.Holdtime)}
	known := l.neighbor(p.Src)
	switch {
	case hello.Holdtime == 0:
		if known != nil {
			l.parted = parted{p.Src, r.now.Add(partingTime)}
		}
		r.removeNeighbor(known)
	case !heard.allowedBy(l.settings.Neighbors):
		r.rec.Count(neighborRefused, about)
		r.removeNeighbor(known)
	case known == nil && len(l.neighbors) >= r.cfg.Limits.NeighborsPerInterface:
		r.rec.Count(neighborLimit, about)
	case known == nil || known.hello.GenerationID != hello.GenerationID:
		r.addNeighbor(heard, known)
		l.hello.trigger(r.now.Add(r.between(0, helloDelay)))
	default:
		r.refreshNeighbor(known, heard)
	}
	// The next message of the same batch may depend on who is the DR.
	r.electDR(l)
	r.touchLink(l)
	return nil
}
