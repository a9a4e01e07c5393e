// Package bfd watches BGP peers with BFD (RFC 5880), on pimd's state machine. GoBGP's own
// sessions do not serve a PE: they are single-hop only, do not come from the BGP
// session's address, and share their port with any other daemon that has it.
package bfd

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"pimd/internal/bfd"
)

// Config is one session's settings.
type Config struct {
	Peer       netip.Addr
	Local      netip.Addr // zero for the kernel's choice
	Adjacent   bool       // the peer is one hop away, whatever its address
	Interval   time.Duration
	Multiplier uint8
}

// Monitor runs the sessions. Its methods are for one goroutine at a time.
type Monitor struct {
	log       *zap.Logger
	failed    func(peer netip.Addr)
	listeners map[netip.AddrPort]listener
	problems  map[netip.Addr]error

	mu       sync.Mutex // the listeners' goroutines read sessions
	sessions map[netip.Addr]*session
}

// New returns a monitor that calls failed, from another goroutine, when a session that was up fails.
func New(log *zap.Logger, failed func(peer netip.Addr)) *Monitor {
	return &Monitor{log: log, failed: failed, listeners: map[netip.AddrPort]listener{}, sessions: map[netip.Addr]*session{}}
}

// Configure makes these the sessions, and tries again to start those that it could not.
// A session that ends says AdminDown, which its peer takes for no failure.
func (m *Monitor) Configure(configs []Config) {
	for peer, s := range m.sessions {
		if !slices.Contains(configs, s.config) {
			m.mu.Lock()
			delete(m.sessions, peer)
			m.mu.Unlock()
			close(s.stop)
			<-s.done
		}
	}
	before, used := m.problems, map[netip.AddrPort]bool{}
	m.problems = map[netip.Addr]error{}
	for _, c := range configs {
		err := m.start(c)
		if err == nil {
			used[m.sessions[c.Peer].listener] = true
			continue
		}
		if known := before[c.Peer]; known == nil || known.Error() != err.Error() {
			m.log.Error("cannot run BFD; only the hold time watches this peer", zap.Stringer("peer", c.Peer), zap.Error(err))
		}
		m.problems[c.Peer] = err
	}
	for local, l := range m.listeners {
		if !used[local] {
			l.Close()
			delete(m.listeners, local)
		}
	}
}

// Close ends every session.
func (m *Monitor) Close() { m.Configure(nil) }

// State returns "up", "init" or "down", and why a session cannot run. It is empty for a peer without BFD.
func (m *Monitor) State(peer netip.Addr) (string, error) {
	if s := m.sessions[peer]; s != nil {
		return bfd.State(s.state.Load()).String(), nil
	}
	if err := m.problems[peer]; err != nil {
		return bfd.Down.String(), err
	}
	return "", nil
}

func (m *Monitor) start(c Config) error {
	if m.sessions[c.Peer] != nil {
		return nil
	}
	local, err := localEnd(c)
	if err != nil {
		return err
	}
	if _, open := m.listeners[local]; !open {
		l, err := listen(local)
		if err != nil {
			return err
		}
		m.listeners[local] = l
		go m.read(l)
	}
	sender, err := openSender(local.Addr())
	if err != nil {
		return err
	}
	s := &session{
		config: c, listener: local, sender: sender,
		log: m.log.With(zap.Stringer("peer", c.Peer)), failed: func() { m.failed(c.Peer) },
		packets: make(chan []byte, 16), stop: make(chan struct{}), done: make(chan struct{}),
	}
	s.state.Store(uint32(bfd.Down))
	go s.run()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sessions[c.Peer] = s
	return nil
}

func (m *Monitor) read(l listener) {
	data, control := make([]byte, math.MaxUint8), make([]byte, 64)
	for {
		n, controlSize, _, from, err := l.ReadMsgUDPAddrPort(data, control)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		m.mu.Lock()
		s := m.sessions[from.Addr().Unmap()]
		m.mu.Unlock()
		if s == nil || s.listener != l.local || l.local.Port() == singleHopPort && !l.onLink(control[:controlSize]) {
			continue
		}
		select {
		case s.packets <- slices.Clone(data[:n]):
		default: // one peer's flood must not hold up the others
		}
	}
}
