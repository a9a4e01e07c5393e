package wire

import (
	"net/netip"
	"slices"
)

const (
	// BootstrapHeaderLen is the length of a Bootstrap message without ranges.
	BootstrapHeaderLen = HeaderLen + 4 + UnicastLen
	// RangeHeaderLen is the length of a BootstrapRange without RPs.
	RangeHeaderLen = GroupLen + 4
	// BootstrapRPLen is the length of a BootstrapRP.
	BootstrapRPLen = UnicastLen + 4
	// MaxRPs is the most RPs that one range can have.
	MaxRPs = 255

	noForwardBit uint8 = 0x80
)

// Bootstrap is the message, or one semantic fragment, of RFC 5059 section 4.1.
type Bootstrap struct {
	NoForward      bool
	FragmentTag    uint16
	HashMaskLength uint8
	Priority       uint8
	BSR            netip.Addr
	Ranges         []BootstrapRange

	rps []BootstrapRP // backs every list that Decode makes
}

// BootstrapRange is a group range with those of its RPs that are in this fragment.
type BootstrapRange struct {
	GroupRange
	RPCount uint8 // over all fragments
	RPs     []BootstrapRP
}

// BootstrapRP is one RP of a group range.
type BootstrapRP struct {
	Addr     netip.Addr
	Holdtime uint16
	Priority uint8
}

// Decode reads a Bootstrap message.
func (m *Bootstrap) Decode(msg []byte) error {
	r, flags := open(msg, TypeBootstrap)
	m.NoForward = flags&noForwardBit != 0
	m.FragmentTag, m.HashMaskLength, m.Priority, m.BSR = r.uint16(), r.uint8(), r.uint8(), r.unicast()
	if m.HashMaskLength > 128 {
		r.fail(errMaskLength)
	}
	m.Ranges = m.Ranges[:0]
	m.rps = slices.Grow(m.rps[:0], len(r.rest)/BootstrapRPLen)
	for r.more() {
		groups, counts := r.groupRange(), r.take(4)
		total, here := counts[0], counts[1]
		if here > total {
			r.fail(errRPCount)
		}
		m.Ranges = append(m.Ranges, BootstrapRange{groups, total, m.decodeRPs(&r, here)})
	}
	return r.err
}

func (m *Bootstrap) decodeRPs(r *reader, count uint8) []BootstrapRP {
	start := len(m.rps)
	for range count {
		rp := BootstrapRP{Addr: r.unicast(), Holdtime: r.uint16(), Priority: r.take(2)[0]}
		if r.err != nil {
			break
		}
		m.rps = append(m.rps, rp)
	}
	return slices.Clip(m.rps[start:])
}

// Append appends the Bootstrap message. No range may have more RPs than its RPCount.
func (m *Bootstrap) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeBootstrap, bit(m.NoForward, noForwardBit))
	w.uint16(m.FragmentTag)
	w.require(m.HashMaskLength <= 128, errMaskLength)
	w.bytes(m.HashMaskLength, m.Priority)
	w.unicast(m.BSR)
	for _, g := range m.Ranges {
		w.groupRange(g.GroupRange)
		w.bytes(g.RPCount)
		w.count8(len(g.RPs))
		w.require(len(g.RPs) <= int(g.RPCount), errRPCount)
		w.bytes(0, 0)
		for _, rp := range g.RPs {
			w.unicast(rp.Addr)
			w.uint16(rp.Holdtime)
			w.bytes(rp.Priority, 0)
		}
	}
	return w.finish(src, dst)
}

// CandidateRP is the Candidate-RP-Advertisement of RFC 5059 section 4.2.
type CandidateRP struct {
	Priority uint8
	Holdtime uint16
	RP       netip.Addr
	Groups   []GroupRange
}

// Decode reads a Candidate-RP-Advertisement.
func (m *CandidateRP) Decode(msg []byte) error {
	r, _ := open(msg, TypeCandidateRP)
	count := r.uint8()
	m.Priority, m.Holdtime, m.RP = r.uint8(), r.uint16(), r.unicast()
	m.Groups = m.Groups[:0]
	for ; count > 0 && r.err == nil; count-- {
		m.Groups = append(m.Groups, r.groupRange())
	}
	return r.err
}

// Append appends the advertisement, which must have no more than MaxGroups groups.
func (m *CandidateRP) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeCandidateRP, 0)
	w.count8(len(m.Groups))
	w.bytes(m.Priority)
	w.uint16(m.Holdtime)
	w.unicast(m.RP)
	for _, g := range m.Groups {
		w.groupRange(g)
	}
	return w.finish(src, dst)
}
