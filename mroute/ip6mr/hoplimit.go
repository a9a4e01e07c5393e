package ip6mr

import (
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/upcall"
)

const hopLimitInterval = 250 * time.Millisecond

// reportHopLimits samples the packets that the kernel drops in silence. The
// socket holds only a few, so a fast stream overflows it at little cost.
func (p *Plane) reportHopLimits() error {
	const buffer, mostHeld = 8 << 10, 64
	fd, err := openPacketSocket(&p.undo, 0, hopLimitFilter(), buffer)
	if err != nil {
		return err
	}
	stop := make(chan struct{})
	err = serve(&p.undo, fd, func() (more bool) {
		reported := false
		var header [ipv6.HeaderLen]byte
		for range mostHeld {
			n, from, err := unix.Recvfrom(fd, header[:], 0)
			if err != nil {
				break
			}
			more = true
			if link, ok := from.(*unix.SockaddrLinklayer); ok && n == len(header) && !reported {
				reported = p.reportHopLimit(upcall.FlowOf(header[:]), mroute.IfIndex(link.Ifindex))
			}
		}
		if more {
			select {
			case <-time.After(hopLimitInterval):
			case <-stop:
			}
		}
		return more
	})
	p.undo.Add(func() error { close(stop); return nil })
	return err
}

func (p *Plane) reportHopLimit(flow mroute.Flow, in mroute.IfIndex) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, ours := p.mifOf(in); !ours || !flow.Routable() {
		return false
	}
	p.queue.Push(mroute.Upcall{Kind: mroute.HopLimitExceeded, Flow: flow, In: in})
	return true
}
