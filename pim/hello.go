package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// helloTimers decide when an interface sends a Hello (section 4.3.1).
type helloTimers struct {
	periodic  timer.Time // HT(I)
	triggered timer.Time
	pending   bool // someone may not know us yet, so a Hello must precede any other message
}

func (h *helloTimers) trigger(at timer.Time) {
	h.triggered, h.pending = timer.Earliest(h.triggered, at), true
}

// holdtime is 3.5 periods in whole seconds (section 4.11).
func holdtime(period time.Duration) uint16 {
	return uint16(min((period*7/2+time.Second-1)/time.Second, wire.HoldForever-1))
}

// holdDeadline returns when a holdtime from a message runs out.
func (r *Router) holdDeadline(seconds uint16) timer.Time {
	if seconds == wire.HoldForever {
		return timer.Never
	}
	return r.now.Add(time.Duration(seconds) * time.Second)
}

func (l *link) sendDueHello() {
	r := l.router
	due := l.hello.triggered.Due(r.now)
	if l.hello.periodic.Due(r.now) {
		l.hello.periodic, due = r.now.Add(l.settings.HelloInterval), true
	}
	if due {
		l.sendHello(holdtime(l.settings.HelloInterval))
	}
}

func (l *link) sendGoodbye() { l.sendHello(0) }

// askForJoins takes a new Generation ID, so that neighbors repeat the Joins
// that an earlier configuration refused (section 4.5.4).
func (l *link) askForJoins() {
	r := l.router
	if l.pimEnabled() {
		l.genID = r.rand.Uint32()
		l.hello.trigger(r.now)
		l.touch()
	}
}

func (l *link) sendHello(holdtime uint16) {
	const fixedLen, addressLen = 38, 18
	hello := wire.Hello{
		Holdtime: holdtime, HasHoldtime: true,
		LANPruneDelay:    wire.LANPruneDelay{Propagation: l.settings.PropagationDelay, Override: l.settings.OverrideInterval},
		HasLANPruneDelay: true,
		DRPriority:       l.settings.DRPriority, HasDRPriority: true,
		GenerationID: l.genID, HasGenerationID: true,
	}
	for _, p := range l.Addrs {
		if p.Addr() != l.Address {
			hello.Addresses = append(hello.Addresses, p.Addr())
		}
	}
	if fit := (l.room() - fixedLen) / addressLen; len(hello.Addresses) > fit {
		l.router.rec.Count(addressesLeftOut, l.about(mroute.Flow{}, hello.Addresses[fit]))
		hello.Addresses = hello.Addresses[:fit]
	}
	l.hello.triggered, l.hello.pending = timer.Off, false
	l.multicast(&hello)
	l.router.rec.Count(hellosSent, l.about(mroute.Flow{}, netip.Addr{}))
}

// room is the size of the largest PIM message that the link carries.
func (l *link) room() int { return min(max(l.MTU, 1280), 0xffff) - wire.IPv6HeaderLen }

func (l *link) multicast(msg wire.Message) {
	l.router.outbox.post(mroute.Packet{IfIndex: l.Index, Src: l.Address, Dst: wire.AllPIMRouters}, msg)
}

func (l *link) receiveHello(p mroute.Packet) error {
	r := l.router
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
			l.departed = departed{p.Src, r.now.Add(departureGrace)}
		}
		known.remove()
	case !heard.allowedBy(l.settings.Neighbors):
		r.rec.Count(neighborRefused, about)
		l.noteDeniedRouter()
		known.remove()
	case known == nil && len(l.neighbors) >= r.cfg.Limits.NeighborsPerInterface:
		r.rec.Count(neighborLimit, about)
	case known == nil || known.hello.GenerationID != hello.GenerationID:
		heard.add(known)
		l.hello.trigger(r.now.Add(r.between(0, helloDelay)))
		defer l.welcome(p.Src)
	default:
		known.refresh(heard)
	}
	// The next message of the same batch may depend on who is the DR.
	l.electDR()
	l.touch()
	return nil
}

// welcome gives a new or restarted neighbor the RP-Set, and hears what it sent ahead of its Hello.
func (l *link) welcome(addr netip.Addr) {
	r := l.router
	r.bsr.NeighborUp(r.now, l.Index, addr)
	r.preHello.replay(l.Index, addr)
}
