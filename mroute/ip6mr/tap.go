package ip6mr

import (
	"errors"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

const tapBuffer = 16 << 20

// tap hears the flows whose AltIn is one interface. As its socket is bound to the
// interface, it gets a packet only after the routing table is done with it.
type tap struct {
	undo  sys.Undo
	fd    int
	index mroute.IfIndex
	flows map[mroute.Flow]*altIn
}

// The methods below are called with mu held.

func (p *Plane) tapOn(index mroute.IfIndex) (t *tap, err error) {
	if t = p.taps[index]; t != nil {
		return t, nil
	}
	t = &tap{index: index, flows: map[mroute.Flow]*altIn{}}
	if t.fd, err = openPacketSocket(&t.undo, index, filter{drop}, tapBuffer); err == nil {
		err = p.programs.noteArrivals(&t.undo, index)
	}
	if err == nil {
		err = serve(&t.undo, t.fd, func() bool {
			p.mu.Lock()
			defer p.mu.Unlock()
			return p.taps[index] == t && p.readTap(t, readBatch)
		})
	}
	if err != nil {
		return nil, errors.Join(err, t.undo.Run())
	}
	p.taps[index] = t
	return t, nil
}

// refilter makes the socket hear the flows whose AltIn has not ended.
func (t *tap) refilter() error {
	var flows []mroute.Flow
	for flow, alt := range t.flows {
		if !alt.ended {
			flows = append(flows, flow)
		}
	}
	return attachFilter(t.fd, flowFilter(flows))
}

func (p *Plane) readTap(t *tap, limit int) (more bool) {
	var heard []mroute.Upcall
	for more = true; more && limit > 0; limit-- {
		n, a, err := receive(t.fd, p.inbox.data[:])
		more = !errors.Is(err, unix.EAGAIN) // a link that goes down is an error once
		if n < ipv6.HeaderLen {
			continue
		}
		data := p.inbox.data[:n]
		if flow := upcall.FlowOf(data); t.flows[flow] != nil {
			u, packets := a.upcall(mroute.OnAltIn, flow), p.packetsOf(flow, data, a)
			if u.In, u.Dropped = t.index, len(packets) == 0; u.Dropped {
				heard = append(heard, u)
			}
			for _, u.Packet = range packets {
				heard = append(heard, u)
			}
		}
	}
	// If the table accepted any of these, its punt is in the routing socket by now.
	p.drainRouter()
	for _, u := range heard {
		if u.Packet == nil || !t.flows[u.Flow].wasAccepted(u.Packet) {
			p.queue.Push(u)
		}
	}
	return more
}

// closeTap ends every AltIn on an interface. Closing a packet socket takes
// milliseconds, so that is done aside.
func (p *Plane) closeTap(index mroute.IfIndex) {
	t := p.taps[index]
	if t == nil {
		return
	}
	for flow := range t.flows {
		delete(p.altIns, flow)
	}
	delete(p.taps, index)
	p.droppedTaken += uint64(dropsOf(t.fd))
	p.closing.Go(func() { _ = t.undo.Run() }) // the socket was only read
}

// closeTaps takes mu itself.
func (p *Plane) closeTaps() error {
	p.mu.Lock()
	for index := range p.taps {
		p.closeTap(index)
	}
	p.mu.Unlock()
	p.closing.Wait()
	return nil
}
