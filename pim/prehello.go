package pim

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

const (
	preHelloWait    = time.Second
	preHelloPackets = 512 // on each link
)

// preHello holds messages from routers whose Hello we have not seen. Hellos have
// a socket of their own, which no flood can fill, so a Join may overtake the
// Hello that was sent just before it. Dropping it would cost a Join period.
type preHello struct {
	router *Router
	links  map[mroute.IfIndex][]waitingMessage // none is empty
}

type waitingMessage struct {
	mroute.Packet
	kind  wire.Type
	until timer.Time
}

func (h *preHello) next() (first timer.Time) {
	for _, messages := range h.links {
		first = timer.Earliest(first, messages[0].until)
	}
	return first
}

func (h *preHello) keep(kind wire.Type, p mroute.Packet) {
	if len(h.links[p.IfIndex]) == preHelloPackets {
		h.dropOldest(p.IfIndex)
	}
	p.Payload = slices.Clone(p.Payload) // so as not to pin its whole batch
	h.store(p.IfIndex, append(h.links[p.IfIndex], waitingMessage{p, kind, h.router.now.Add(preHelloWait)}))
}

func (h *preHello) store(index mroute.IfIndex, messages []waitingMessage) {
	if h.links == nil {
		h.links = map[mroute.IfIndex][]waitingMessage{}
	}
	if h.links[index] = messages; len(messages) == 0 {
		delete(h.links, index)
	}
}

func (h *preHello) expire() {
	if !h.next().Due(h.router.now) {
		return
	}
	for _, index := range slices.Sorted(maps.Keys(h.links)) {
		for len(h.links[index]) > 0 && h.links[index][0].until.Due(h.router.now) {
			h.dropOldest(index)
		}
	}
}

func (h *preHello) dropOldest(index mroute.IfIndex) {
	h.router.rec.Count(notANeighbor, about(h.links[index][0].Packet))
	h.store(index, h.links[index][1:])
}

// replay handles what a new neighbor sent ahead of its Hello.
func (h *preHello) replay(index mroute.IfIndex, neighbor netip.Addr) {
	var rest []waitingMessage
	for _, m := range h.links[index] {
		if m.Src == neighbor {
			h.router.dispatch(m.kind, m.Packet)
		} else {
			rest = append(rest, m)
		}
	}
	h.store(index, rest)
}
