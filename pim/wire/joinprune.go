package wire

import (
	"net/netip"
	"slices"
)

const (
	// JoinPruneHeaderLen is the length of a Join/Prune without groups.
	JoinPruneHeaderLen = HeaderLen + UnicastLen + 4
	// GroupSetHeaderLen is the length of a group set without sources.
	GroupSetHeaderLen = GroupLen + 4
	// MaxGroups is the most groups that a Join/Prune or a
	// Candidate-RP-Advertisement can hold.
	MaxGroups = 255

	sourceSparse   uint8 = 0x04
	sourceWildcard uint8 = 0x02
	sourceRPT      uint8 = 0x01
)

// JoinPrune is the message of RFC 7761 section 4.9.5.
type JoinPrune struct {
	Upstream netip.Addr
	Holdtime uint16
	Groups   []GroupSet

	sources []Source // backs every list that Decode makes
}

// GroupSet is the part of a Join/Prune that concerns one group. Only a /128
// that is not Bidir means anything to PIM-SM.
type GroupSet struct {
	Group         netip.Prefix
	Bidir         bool
	Joins, Prunes []Source
}

// Source is an entry in a source list. With both flags it is a (*,G) and Addr
// is the RP; with RPT alone, an (S,G,rpt); with neither, an (S,G). Wildcard
// alone is not valid, and is left to the caller to refuse.
type Source struct {
	Addr          netip.Addr
	Wildcard, RPT bool
}

// Decode reads a Join/Prune. It passes over IPv4 groups and sources, as the RFC
// asks for a message of mixed families, and over the Join Attributes (RFC 5384)
// of any address.
func (m *JoinPrune) Decode(msg []byte) error {
	r, _ := open(msg, TypeJoinPrune)
	m.Upstream = r.unicast()
	count := r.take(2)[1]
	m.Holdtime = r.uint16()
	m.Groups = m.Groups[:0]
	m.sources = slices.Grow(m.sources[:0], len(r.rest)/SourceLen)
	for ; count > 0 && r.err == nil; count-- {
		group, flags := r.masked()
		joins, prunes := r.uint16(), r.uint16()
		set := GroupSet{group, flags&groupBidir != 0, m.decodeSources(&r, joins), m.decodeSources(&r, prunes)}
		if group.Addr().Is6() {
			m.Groups = append(m.Groups, set)
		}
	}
	return r.err
}

func (m *JoinPrune) decodeSources(r *reader, count uint16) []Source {
	start := len(m.sources)
	for ; count > 0 && r.err == nil; count-- {
		source, flags := r.masked()
		if !source.IsSingleIP() {
			r.fail(errMaskLength)
		} else if source.Addr().Is6() {
			m.sources = append(m.sources, Source{source.Addr(), flags&sourceWildcard != 0, flags&sourceRPT != 0})
		}
	}
	return slices.Clip(m.sources[start:])
}

// Append appends the Join/Prune, which must have no more than MaxGroups groups.
func (m *JoinPrune) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeJoinPrune, 0)
	w.unicast(m.Upstream)
	w.bytes(0)
	w.count8(len(m.Groups))
	w.uint16(m.Holdtime)
	for i := range m.Groups {
		set := &m.Groups[i]
		w.groupRange(GroupRange{Prefix: set.Group, Bidir: set.Bidir})
		w.count16(len(set.Joins))
		w.count16(len(set.Prunes))
		w.sources(set.Joins)
		w.sources(set.Prunes)
	}
	return w.finish(src, dst)
}

func (w *writer) sources(sources []Source) {
	for _, s := range sources {
		w.masked(s.Addr, 128, sourceSparse|bit(s.Wildcard, sourceWildcard)|bit(s.RPT, sourceRPT))
	}
}
