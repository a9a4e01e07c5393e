package ip6mr

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

const (
	echoLength    = 1 // see upcallFilter
	maxUnroutable = 1024
	readBatch     = 64 // messages read before the lock is offered to others
)

// inbox is the readers' scratch space.
type inbox struct {
	data [messageLength + ipv6.HeaderLen + 0xffff]byte
	shut bool
}

// Upcalls implements [mroute.Plane].
func (p *Plane) Upcalls() <-chan []mroute.Upcall { return p.queue.Upcalls() }

// Lost counts the upcalls that found no room on their way to the daemon.
func (p *Plane) Lost() uint64 {
	lost := p.queue.Lost() + p.droppedTaken
	if p.undo != nil {
		lost += uint64(dropsOf(int(p.router))-p.droppedAt) + p.programs.shed()
	}
	for _, t := range p.taps {
		lost += uint64(dropsOf(t.fd))
	}
	return lost
}

func (p *Plane) startReaders() (err error) {
	p.queue, p.droppedAt = upcall.NewQueue(), dropsOf(int(p.router))
	p.undo.Add(p.queue.Close)
	p.undo.Add(p.closeTaps)
	if p.auditor, err = startAuditor(&p.undo, p.checks, p.answer); err != nil {
		return err
	}
	if _, err = p.startSampler(hopLimitFilter(), p.checkHopLimit); err != nil {
		return err
	}
	if p.sizeSampler, err = p.startSampler(filter{drop}, p.checkSizes); err != nil {
		return err
	}
	return serve(&p.undo, int(p.router), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.readRouter(readBatch)
	})
}

// drainRouter handles every upcall that the kernel has made so far.
func (p *Plane) drainRouter() { p.readRouter(backlogOf(int(p.router))) }

func (p *Plane) readRouter(limit int) (more bool) {
	for more = true; more && limit > 0; limit-- {
		n, a, err := receive(int(p.router), p.inbox.data[:])
		more = !errors.Is(err, unix.EAGAIN) && !p.inbox.shut
		if more && err == nil {
			p.handle(p.inbox.data[:n], a)
		}
		if !more || limit%readBatch == 1 {
			p.programs.noteBacklog(p.router, more)
		}
	}
	return more
}

// handle takes one upcall.
func (p *Plane) handle(data []byte, a arrival) {
	var m message
	if copy(sys.Bytes(&m), data) < messageLength || m.zero != 0 || m.mif >= maxMIFs {
		return
	}
	flow := mroute.Flow{Source: netip.AddrFrom16(m.source), Group: netip.AddrFrom16(m.group)}
	in := p.slots[m.mif].index
	switch {
	case !flow.Routable():
		if m.kind == msgNoCache || m.kind == msgWholePacket && !flow.Source.IsUnspecified() {
			p.dropUnroutable(flow)
		}
	case m.kind == msgWholePacket:
		p.passing.note(flow, a.at.Add(time.Second))
		p.wholePacket(flow, whole{a, p.packetsOf(flow, data[messageLength:], a)})
	case in == 0: // a MIF that is not ours
	case m.kind == msgNoCache: // in the moment before catchMisses
		p.queue.Push(mroute.Upcall{Kind: mroute.Miss, Flow: flow, In: in, Arrived: a.at})
	case m.kind == msgWrongMIFWhole && p.altInOn(flow, in) == nil:
		p.queue.Push(mroute.Upcall{Kind: mroute.WrongInterface, Flow: flow, In: in, Arrived: a.at})
	}
}

// dropUnroutable drops for a while a flow that is never routed, such as that of a
// link-local source. Otherwise each of its packets would come up.
func (p *Plane) dropUnroutable(flow mroute.Flow) {
	// On failure the kernel forgets the flow by itself in 10 s. To the kernel an
	// unspecified source means any source, so that entry must go at once.
	if p.writer.addEntry(dropEntry(flow)) != nil {
		return
	}
	if flow.Source.IsUnspecified() {
		_ = p.writer.deleteEntry(flow)
		return
	}
	p.unroutable = append(p.unroutable, flow)
	_ = p.forgetUnroutable(maxUnroutable) // Maintain tries again
}

func (p *Plane) forgetUnroutable(keep int) error {
	for ; len(p.unroutable) > keep; p.unroutable = p.unroutable[1:] {
		if err := p.writer.deleteEntry(p.unroutable[0]); err != nil {
			return err
		}
	}
	return nil
}
