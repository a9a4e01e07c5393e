package ip6mr

import (
	"errors"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// programs are those of filter.c. Without CAP_BPF they are nil, and the plane
// can neither split a batch nor share the routing socket among the interfaces.
type programs struct{ filterObjects }

// filterUpcalls gives the routing socket the best filter that it may load.
func filterUpcalls(undo *sys.Undo, router socket) (*programs, error) {
	p := &programs{}
	if sys.Require(sys.BPF) != nil || loadFilterObjects(&p.filterObjects, nil) != nil {
		return nil, attachFilter(int(router), upcallFilter())
	}
	undo.Add(p.Close)
	memory := memoryOf(int(router))
	return p, errors.Join(
		p.Buffer.Set(uint64(memory[unix.SK_MEMINFO_RCVBUF])), p.Waiting.Set(uint64(memory[unix.SK_MEMINFO_RMEM_ALLOC])),
		sys.AttachProgram(int(router), p.PimdUpcalls.FD()))
}

// noteBacklog follows a read from the routing socket.
func (p *programs) noteBacklog(router socket, more bool) {
	if p == nil {
		return
	}
	var waiting uint64
	if more {
		waiting = uint64(memoryOf(int(router))[unix.SK_MEMINFO_RMEM_ALLOC])
	}
	_ = p.Waiting.Set(waiting) // it worked in filterUpcalls
}

func (p *programs) shed() (upcalls uint64) {
	if p != nil {
		_ = p.Shed.Get(&upcalls)
	}
	return upcalls
}

// noteArrivals follows the opening of a tap. Of two sockets on an interface, the later hears a packet first.
func (p *programs) noteArrivals(undo *sys.Undo, index mroute.IfIndex) (err error) {
	if p != nil {
		_, err = sys.PacketSocket(undo, index, func(fd int) error { return sys.AttachProgram(fd, p.PimdArrivals.FD()) })
	}
	return err
}

// segmentSize is zero for data that is not known as a batch.
func (p *programs) segmentSize(data []byte) int {
	if p == nil {
		return 0
	}
	var start filterStart
	var size uint64
	copy(start.Bytes[:], data)
	_ = p.PimdBatches.Lookup(&start, &size)
	return int(size)
}
