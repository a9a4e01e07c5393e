package rpmap

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"sort"
)

// table holds the static and BSR entries, for steps 3 to 10 of RFC 6226 section 6.
type table struct {
	entries []Entry      // by range, then best first
	ranges  []groupRange // by first address, then widest first
}

type groupRange struct {
	prefix  netip.Prefix
	parent  int // the narrowest range that contains this one, or -1
	entries []Entry
}

// newTable takes over entries.
func newTable(entries []Entry) table {
	t := table{entries: entries[:0]}
	for _, e := range entries {
		e.Groups, e.RP = e.Groups.Masked(), e.RP.WithZone("")
		if e.Groups.Addr().Is6() && CheckRP(e.RP) == 0 {
			t.entries = append(t.entries, e)
		}
	}
	slices.SortFunc(t.entries, func(a, b Entry) int {
		return cmp.Or(a.Groups.Addr().Compare(b.Groups.Addr()), a.Groups.Bits()-b.Groups.Bits(),
			a.rank()-b.rank(), b.RP.Compare(a.RP), cmp.Compare(a.Scope, b.Scope))
	})
	t.entries = slices.Compact(t.entries)

	for rest := t.entries; len(rest) > 0; {
		prefix, n := rest[0].Groups, 1
		for n < len(rest) && rest[n].Groups == prefix {
			n++
		}
		t.ranges = append(t.ranges, groupRange{prefix, t.enclosing(len(t.ranges)-1, prefix.Addr()), rest[:n]})
		rest = rest[n:]
	}
	return t
}

// rank orders the entries of one range, lowest first: BIDIR before sparse mode
// (step 6), BSR before static (step 7), then by priority (step 8).
func (e *Entry) rank() int {
	switch {
	case e.Bidir:
		return int(e.Priority)
	case e.Origin == BSR:
		return 1<<8 | int(e.Priority)
	}
	return 2 << 8
}

// enclosing returns the first of range i and its ancestors to contain addr, or -1.
func (t *table) enclosing(i int, addr netip.Addr) int {
	for i >= 0 && !t.ranges[i].prefix.Contains(addr) {
		i = t.ranges[i].parent
	}
	return i
}

func (t *table) lookup(group netip.Addr, scope uint8) Result {
	// Prefixes nest or are disjoint, so the longest match (step 5) is the last
	// range to start at or before the group, or an ancestor of that.
	after := sort.Search(len(t.ranges), func(i int) bool { return group.Less(t.ranges[i].prefix.Addr()) })
	for i := t.enclosing(after-1, group); i >= 0; i = t.ranges[i].parent {
		switch e := choose(t.ranges[i].entries, group, scope); {
		case e == nil:
		case e.Bidir: // RFC 5059 section 3.6: neither ignored nor taken for sparse mode
			return Result{Origin: e.Origin, Reason: ReasonBidir, Range: e.Groups}
		default:
			return Result{RP: e.RP, Origin: e.Origin, Range: e.Groups}
		}
	}
	return Result{Reason: ReasonNoMapping}
}

// choose returns the best of a range's entries that apply to a scope, or nil.
// Entries of one rank come highest address first, which settles step 10.
func choose(entries []Entry, group netip.Addr, scope uint8) (best *Entry) {
	var bestHash uint32
	for i := range entries {
		e := &entries[i]
		switch {
		case best != nil && e.rank() != best.rank():
			return best
		case e.Origin == Static:
			return e
		case e.Scope == 0 || e.Scope == scope:
			if h := hash(group, e.HashMaskLength, e.RP); best == nil || h > bestHash { // step 9
				best, bestHash = e, h
			}
		}
	}
	return best
}

// hash is Value(G,M,C(i)) of RFC 7761 section 4.7.2.
func hash(group netip.Addr, maskLength uint8, rp netip.Addr) uint32 {
	const a, c = 1103515245, 12345
	masked := netip.PrefixFrom(group, min(int(maskLength), 128)).Masked().Addr()
	return (a*((a*digest(masked)+c)^digest(rp)) + c) % (1 << 31)
}

func digest(addr netip.Addr) uint32 {
	b := addr.As16()
	halves := binary.BigEndian.Uint64(b[:8]) ^ binary.BigEndian.Uint64(b[8:])
	return uint32(halves>>32) ^ uint32(halves)
}
