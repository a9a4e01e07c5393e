package bfd

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	wire "github.com/osrg/gobgp/v4/pkg/packet/bfd"
	"go.uber.org/zap"
)

// session runs a machine on a goroutine of its own, so that no work on routes delays it.
type session struct {
	config   Config
	listener netip.AddrPort
	sender   *net.UDPConn
	log      *zap.Logger
	failed   func()

	packets    chan wire.BFDHeader
	stop, done chan struct{}
	state      atomic.Uint32
}

func (s *session) run(m *machine) {
	defer close(s.done)
	defer s.sender.Close()
	transmit, detect := time.NewTimer(0), time.NewTimer(0)
	detect.Stop()
	var deadline time.Time
	for {
		before, periodBefore, failed := m.state, m.period(0), false
		select {
		case <-s.stop:
			m.enter(wire.StateAdminDown, wire.DiagnosticAdministrativelyDown)
			for range m.multiplier { // if all are lost, the peer takes this for a failure
				s.send(m.packet(false))
			}
			return
		case <-transmit.C:
			if m.remoteMinRx != 0 {
				s.send(m.packet(false))
			}
			transmit.Reset(m.period(rand.Float64()))
		case p := <-s.packets:
			var accepted bool
			if accepted, failed = m.receive(p); !accepted {
				continue
			}
			deadline = time.Now().Add(m.detectionTime)
			detect.Reset(m.detectionTime)
			if p.Poll {
				s.send(m.packet(true))
			}
		case <-detect.C:
			if late := time.Since(deadline); !deadline.IsZero() && late > m.interval/2 {
				// This process was held up, and the peer's packets may be waiting in the socket.
				deadline = time.Time{}
				detect.Reset(m.interval)
				continue
			}
			failed = m.expire()
		}
		s.state.Store(uint32(m.state))
		if m.state != before || m.period(0) < periodBefore {
			transmit.Reset(0)
		}
		switch {
		case failed:
			s.log.Warn("BFD is down", zap.Stringer("reason", m.diagnostic))
			go s.failed()
		case m.state == wire.StateUp && before != wire.StateUp:
			s.log.Info("BFD is up")
		}
	}
}

func (s *session) send(p wire.BFDHeader) {
	if data, err := p.MarshalBinary(); err == nil {
		// A packet that cannot leave is a lost packet, which is what BFD is there to notice.
		_ = s.sender.SetWriteDeadline(time.Now().Add(s.config.Interval))
		_, _ = s.sender.WriteToUDPAddrPort(data, netip.AddrPortFrom(s.config.Peer, s.listener.Port()))
	}
}
