package ip6mr

import (
	"errors"
	"time"

	"golang.org/x/net/ipv6"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

const sampleInterval = 250 * time.Millisecond

// sample is the header of a packet that has arrived, before netfilter saw it.
type sample struct {
	mroute.Flow
	arrival
	length int
}

// startSampler hands over, once an interval, some of the packets that a filter takes on
// our interfaces. The socket holds only a few, so a fast stream overflows it at little cost.
func (p *Plane) startSampler(program filter, take func([]sample)) (fd int, err error) {
	const buffer, mostHeld = 8 << 10, 64
	if fd, err = openPacketSocket(&p.undo, 0, program, buffer); err != nil {
		return fd, err
	}
	stop := make(chan struct{})
	err = serve(&p.undo, fd, func() (more bool) {
		var samples []sample
		var header [ipv6.HeaderLen]byte
		for range mostHeld {
			n, a, err := receive(fd, header[:])
			if err != nil {
				break
			}
			more = true
			if flow := upcall.FlowOf(header[:]); n == len(header) && flow.Routable() && p.routesOn(a.index) {
				samples = append(samples, sample{flow, a, ipv6.HeaderLen + int(header[atLength])<<8 + int(header[atLength+1])})
			}
		}
		if len(samples) > 0 {
			take(samples)
		}
		if more {
			select {
			case <-time.After(sampleInterval):
			case <-stop:
			}
		}
		return more
	})
	p.undo.Add(func() error { close(stop); return nil })
	return fd, err
}

func (p *Plane) routesOn(index mroute.IfIndex) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, ours := p.mifOf(index)
	return ours
}

// openPacketSocket hears the IPv6 packets that arrive on an interface, or on any for zero.
func openPacketSocket(undo *sys.Undo, index mroute.IfIndex, program filter, buffer int) (int, error) {
	return sys.PacketSocket(undo, index, func(fd int) error {
		return errors.Join(attachFilter(fd, program), sys.GrowReceiveBuffer(fd, buffer), askForTimestamps(fd))
	})
}
