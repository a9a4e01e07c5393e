package ip6mr

import (
	"errors"
	"net/netip"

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
	data    [messageLength + ipv6.HeaderLen + 0xffff]byte
	control struct {
		unix.Cmsghdr
		unix.Inet6Pktinfo
	}
	shut bool
}

// Upcalls implements [mroute.Plane].
func (p *Plane) Upcalls() <-chan []mroute.Upcall { return p.queue.Upcalls() }

// Lost counts the upcalls that found no room on their way to the daemon.
func (p *Plane) Lost() uint64 {
	lost := p.queue.Lost() + p.droppedTaken
	if p.undo != nil {
		lost += uint64(dropsOf(int(p.router)) - p.droppedAt)
	}
	for _, t := range p.taps {
		lost += uint64(dropsOf(t.fd))
	}
	return lost
}

func (p *Plane) startReaders() error {
	p.queue, p.droppedAt = upcall.NewQueue(), dropsOf(int(p.router))
	p.undo.Add(p.queue.Close)
	p.undo.Add(p.closeTaps)
	if err := p.reportHopLimits(); err != nil {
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
	for range limit {
		p.inbox.control.Ifindex = 0
		n, _, _, _, err := unix.Recvmsg(int(p.router), p.inbox.data[:], sys.Bytes(&p.inbox.control), unix.MSG_DONTWAIT)
		if err != nil || p.inbox.shut {
			return err != nil && !errors.Is(err, unix.EAGAIN)
		}
		p.handle(p.inbox.data[:n], mroute.IfIndex(p.inbox.control.Ifindex))
	}
	return true
}

// handle takes one upcall, whose packet came on the given interface.
func (p *Plane) handle(data []byte, arrival mroute.IfIndex) {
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
		if packet := p.packetOf(data[messageLength:], arrival); packet != nil {
			p.wholePacket(flow, arrival, packet)
		}
	case in == 0: // a MIF that is not ours
	case m.kind == msgNoCache: // in the moment before catchMisses
		p.queue.Push(mroute.Upcall{Kind: mroute.Miss, Flow: flow, In: in})
	case m.kind == msgWrongMIFWhole && p.altInOn(flow, in) == nil:
		p.queue.Push(mroute.Upcall{Kind: mroute.WrongInterface, Flow: flow, In: in})
	}
}

// packetOf returns a finished copy, or counts the packet as lost.
func (p *Plane) packetOf(data []byte, arrival mroute.IfIndex) []byte {
	// Several datagrams of a UDP_SEGMENT send, and no word of where they end.
	m, _ := p.slotOf(arrival)
	joined := p.slots[m].mtu != 0 && len(data) > p.slots[m].mtu && upcall.Offloaded(data)
	if packets := upcall.Packets(data, 0); len(packets) > 0 && !joined {
		return packets[0]
	}
	p.queue.CountLost()
	return nil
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
