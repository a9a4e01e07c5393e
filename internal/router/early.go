package router

import (
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

const (
	earlyWait    = time.Second
	earlyPackets = 512
)

// early holds messages from routers whose Hello we have not seen. Hellos have
// a socket of their own, which no flood can fill, so a Join may overtake the
// Hello that was sent just before it. Dropping it would cost a Join period.
type early []earlyMessage

type earlyMessage struct {
	mroute.Packet
	kind  wire.Type
	until timer.Time
}

func (e early) next() timer.Time {
	if len(e) == 0 {
		return timer.Off
	}
	return e[0].until
}

func (r *Router) keepEarly(kind wire.Type, p mroute.Packet) {
	if len(r.early) == earlyPackets {
		r.dropEarliest()
	}
	p.Payload = slices.Clone(p.Payload) // so as not to pin its whole batch
	r.early = append(r.early, earlyMessage{p, kind, r.now.Add(earlyWait)})
}

func (r *Router) expireEarly() {
	for r.early.next().Due(r.now) {
		r.dropEarliest()
	}
}

func (r *Router) dropEarliest() {
	r.rec.Count(notANeighbor, about(r.early[0].Packet))
	if r.early = r.early[1:]; len(r.early) == 0 {
		r.early = nil
	}
}

// replayEarly handles what the sender of a Hello sent ahead of it.
func (r *Router) replayEarly(hello mroute.Packet) {
	var rest early
	for _, m := range r.early {
		if m.IfIndex == hello.IfIndex && m.Src == hello.Src {
			r.dispatch(m.kind, m.Packet)
		} else {
			rest = append(rest, m)
		}
	}
	r.early = rest
}
