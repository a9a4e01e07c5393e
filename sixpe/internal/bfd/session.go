package bfd

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"pimd/internal/base/timer"
	"pimd/internal/bfd"
)

// session runs on a goroutine of its own, so that no work on routes delays it.
type session struct {
	config   Config
	listener netip.AddrPort
	sender   *net.UDPConn
	log      *zap.Logger
	failed   func()

	packets    chan []byte
	stop, done chan struct{}
	state      atomic.Uint32
}

func (s *session) run() {
	defer close(s.done)
	defer s.sender.Close()
	start, grace := time.Now(), s.config.Interval/2
	clock := func() timer.Time { return timer.Time(1).Add(time.Since(start)) }
	m := bfd.NewSingle(s.config.Interval, s.config.Multiplier, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), s.send)
	wake, due, excused := time.NewTimer(0), clock(), false
	for {
		failed := false
		select {
		case <-s.stop:
			m.Close(clock())
			return
		case payload := <-s.packets:
			failed, excused = m.Receive(payload, clock()), false
		case <-wake.C:
			// If this process was held up, the peer's packets may be waiting in the socket.
			if excused = !excused && clock().Sub(due) > grace; !excused {
				failed = m.Expire(clock())
			}
		}
		if due = m.Transmit(clock()); excused {
			due = clock().Add(grace)
		}
		if wake.Stop(); due.Running() {
			wake.Reset(due.Sub(clock()))
		}
		state, why := m.State()
		switch before := bfd.State(s.state.Swap(uint32(state))); {
		case failed:
			s.log.Warn("BFD is down", zap.Stringer("reason", why))
			go s.failed()
		case state == bfd.Up && before != bfd.Up:
			s.log.Info("BFD is up")
		}
	}
}

// send ignores errors. A packet that cannot leave is a lost packet, which is what BFD is there to notice.
func (s *session) send(payload []byte) {
	_ = s.sender.SetWriteDeadline(time.Now().Add(s.config.Interval))
	_, _ = s.sender.WriteToUDPAddrPort(payload, netip.AddrPortFrom(s.config.Peer, s.listener.Port()))
}
