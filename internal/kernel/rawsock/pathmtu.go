package rawsock

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/ipv6"

	"pimd/mroute"
)

const (
	// A Packet Too Big may take one to two such periods to come.
	keepPeriod = time.Second
	maxKept    = 4096
	// The kernel remembers a path's MTU for longer, and refuses what exceeds it.
	mtuPeriods = 10
)

// pathMTU is path MTU discovery (RFC 7761 section 4.4.1) that loses no packet:
// what is sent whole is kept for a moment, to be sent again if it was too big.
type pathMTU struct {
	mtus    map[netip.Addr]int // upper bounds
	kept    []mroute.Packet    // above the minimum MTU, oldest first
	old     int                // how many of them are from before this period
	periods int
	aging   *time.Timer // runs while anything is remembered
}

func size(p mroute.Packet) int { return ipv6.HeaderLen + len(p.Payload) }

func (m *pathMTU) mayFit(p mroute.Packet) bool {
	mtu, known := m.mtus[p.Dst]
	return !known || size(p) <= mtu
}

func (s *routedSender) lower(dst netip.Addr, mtu int) {
	if s.mtus == nil {
		s.mtus = map[netip.Addr]int{}
	}
	if known, ok := s.mtus[dst]; !ok || mtu < known {
		s.mtus[dst] = max(mtu, minimumMTU)
	}
	s.startAging()
}

func (s *routedSender) keep(p mroute.Packet) {
	if len(s.kept) == maxKept {
		s.forget(1)
	}
	p.Payload = bytes.Clone(p.Payload)
	s.kept = append(s.kept, p)
	s.startAging()
}

func (m *pathMTU) forget(n int) {
	clear(m.kept[:n])
	m.kept, m.old = m.kept[n:], max(m.old-n, 0)
}

func (s *routedSender) startAging() {
	if s.aging != nil || len(s.kept)+len(s.mtus) == 0 {
		return
	}
	s.aging = time.AfterFunc(keepPeriod, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.forget(s.old)
		s.old, s.aging = len(s.kept), nil
		if s.periods++; s.periods%mtuPeriods == 0 {
			s.mtus = nil
		}
		s.startAging()
	})
}

// packetsTooBig handles ICMPv6 messages of that type (RFC 4443 section 3.2).
func (s *routedSender) packetsTooBig(messages []mroute.Packet) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	var f failures
	for _, m := range messages {
		s.sendLocked(s.takeLost(m.Payload), &f)
	}
	s.unsent.Add(uint64(f.count))
	return len(messages)
}

// takeLost returns the packet that a message quotes, and those sent after it that
// met the same end. A message that quotes no packet of ours changes nothing.
func (s *routedSender) takeLost(message []byte) (lost []mroute.Packet) {
	const icmpHeaderLen = 8
	if len(message) <= icmpHeaderLen+ipv6.HeaderLen {
		return nil
	}
	mtu := int(min(binary.BigEndian.Uint32(message[4:]), 1<<17))
	header, quote := message[icmpHeaderLen:], message[icmpHeaderLen+ipv6.HeaderLen:]
	dst := netip.AddrFrom16([16]byte(header[24:]))
	tooBig := func(p mroute.Packet) bool { return p.Dst == dst && size(p) > mtu }
	first := slices.IndexFunc(s.kept, func(p mroute.Packet) bool { return tooBig(p) && bytes.HasPrefix(p.Payload, quote) })
	if first < 0 {
		return nil
	}
	s.lower(dst, mtu)
	for i := first; i < len(s.kept); i++ {
		if tooBig(s.kept[i]) {
			lost, s.kept[i] = append(lost, s.kept[i]), mroute.Packet{}
		}
	}
	return lost
}
