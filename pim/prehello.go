package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

const (
	preHelloWait    = time.Second
	preHelloPackets = 512
)

// preHello holds messages from routers whose Hello we have not seen. Hellos have
// a socket of their own, which no flood can fill, so a Join may overtake the
// Hello that was sent just before it. Dropping it would cost a Join period.
type preHello struct {
	router   *Router
	messages []waitingMessage
}

type waitingMessage struct {
	mroute.Packet
	kind  wire.Type
	until timer.Time
}

func (h *preHello) next() timer.Time {
	if len(h.messages) == 0 {
		return timer.Off
	}
	return h.messages[0].until
}

func (h *preHello) keep(kind wire.Type, p mroute.Packet) {
	if len(h.messages) == preHelloPackets {
		h.dropOldest()
	}
	p.Payload = slices.Clone(p.Payload) // so as not to pin its whole batch
	h.messages = append(h.messages, waitingMessage{p, kind, h.router.now.Add(preHelloWait)})
}

func (h *preHello) expire() {
	for h.next().Due(h.router.now) {
		h.dropOldest()
	}
}

func (h *preHello) dropOldest() {
	h.router.rec.Count(notANeighbor, about(h.messages[0].Packet))
	if h.messages = h.messages[1:]; len(h.messages) == 0 {
		h.messages = nil
	}
}

// replay handles what a new neighbor sent ahead of its Hello.
func (h *preHello) replay(index mroute.IfIndex, neighbor netip.Addr) {
	var rest []waitingMessage
	for _, m := range h.messages {
		if m.IfIndex == index && m.Src == neighbor {
			h.router.dispatch(m.kind, m.Packet)
		} else {
			rest = append(rest, m)
		}
	}
	h.messages = rest
}
