package bfd

import (
	"time"

	wire "github.com/osrg/gobgp/v4/pkg/packet/bfd"
)

const (
	version      = 1
	headerSize   = 24
	refusedFlags = 0x04 | 0x01 // Authentication Present and Multipoint
	// slowInterval is the least between packets while a session is not up (RFC 5880 section 6.8.3).
	slowInterval = time.Second
)

// machine is one session in asynchronous mode (RFC 5880 section 6.8). It does no I/O.
type machine struct {
	interval   time.Duration
	multiplier uint8
	localDiscr uint32

	state         wire.StateType
	diagnostic    wire.DiagnosticType
	remoteDiscr   uint32
	remoteMinRx   time.Duration
	detectionTime time.Duration
	polling       bool
}

func newMachine(c Config, discriminator uint32) *machine {
	return &machine{interval: c.Interval, multiplier: c.Multiplier, localDiscr: discriminator, state: wire.StateDown, remoteMinRx: 1}
}

// parse applies those checks of section 6.8.6 that need no session.
func parse(data []byte) (p wire.BFDHeader, ok bool) {
	if len(data) < headerSize || int(data[3]) > len(data) || data[1]&refusedFlags != 0 || p.UnmarshalBinary(data[:data[3]]) != nil {
		return p, false
	}
	down := p.State == wire.StateDown || p.State == wire.StateAdminDown
	return p, p.Version == version && p.DetectTimeMultiplier != 0 && p.MyDiscriminator != 0 && (p.YourDiscriminator != 0 || down)
}

// receive is the rest of section 6.8.6. An AdminDown is no failure (RFC 5882 section 3.2).
func (m *machine) receive(p wire.BFDHeader) (accepted, failed bool) {
	if p.YourDiscriminator != 0 && p.YourDiscriminator != m.localDiscr {
		return false, false
	}
	m.remoteDiscr, m.remoteMinRx = p.MyDiscriminator, microseconds(p.RequiredMinRxInterval)
	m.polling = m.polling && !p.Final
	m.detectionTime = time.Duration(p.DetectTimeMultiplier) * max(m.interval, microseconds(p.DesiredMinTxInterval))
	switch {
	case p.State == wire.StateAdminDown:
		if m.state != wire.StateDown {
			m.enter(wire.StateDown, wire.DiagnosticNeighborSignaledSessionDown)
		}
	case m.state == wire.StateDown && p.State == wire.StateDown:
		m.enter(wire.StateInit, m.diagnostic)
	case m.state == wire.StateDown && p.State == wire.StateInit, m.state == wire.StateInit && p.State != wire.StateDown:
		m.enter(wire.StateUp, wire.DiagnosticNoDiagnostic)
	case m.state == wire.StateUp && p.State == wire.StateDown:
		m.enter(wire.StateDown, wire.DiagnosticNeighborSignaledSessionDown)
		failed = true
	}
	return true, failed
}

// expire is the end of the detection time (section 6.8.4).
func (m *machine) expire() (failed bool) {
	failed, m.remoteDiscr = m.state == wire.StateUp, 0
	if m.state != wire.StateDown {
		m.enter(wire.StateDown, wire.DiagnosticControlDetectionTimeExpired)
	}
	return failed
}

func (m *machine) enter(state wire.StateType, diagnostic wire.DiagnosticType) {
	m.state, m.diagnostic = state, diagnostic
	m.polling = state == wire.StateUp && m.interval < slowInterval // the interval changes (section 6.8.3)
}

func (m *machine) desiredMinTx() time.Duration {
	if m.state == wire.StateUp {
		return m.interval
	}
	return max(m.interval, slowInterval)
}

// period is the time to the next periodic packet for a jitter from 0 to 1 (section 6.8.7).
func (m *machine) period(jitter float64) time.Duration {
	spread := 0.25
	if m.multiplier == 1 {
		spread = 0.15
	}
	return time.Duration(float64(max(m.desiredMinTx(), m.remoteMinRx)) * (0.75 + spread*jitter))
}

func (m *machine) packet(final bool) wire.BFDHeader {
	return wire.BFDHeader{
		Version: version, Diagnostic: m.diagnostic, State: m.state, Poll: m.polling && !final, Final: final,
		DetectTimeMultiplier: m.multiplier, MyDiscriminator: m.localDiscr, YourDiscriminator: m.remoteDiscr,
		DesiredMinTxInterval: uint32(m.desiredMinTx().Microseconds()), RequiredMinRxInterval: uint32(m.interval.Microseconds()),
	}
}

func microseconds(n uint32) time.Duration { return time.Duration(n) * time.Microsecond }
