// Package rpmap finds the PIM-SM rendezvous point (RP) of an IPv6 multicast
// group. The first of these that applies gives the answer:
//
//  1. A group of scope 0, 1 or 2 is never routed.
//  2. A group in ff70::/12 embeds its RP (RFC 3956). Nothing overrides that, and
//     if the embedded address is unusable or refused, the group has no RP.
//  3. A source-specific group has no RP.
//  4. Static and BSR entries compete by RFC 6226.
//
// The package does no I/O and depends only on the standard library.
package rpmap

import (
	"net/netip"
	"slices"
)

// Entry maps a range of groups to an RP.
type Entry struct {
	Groups netip.Prefix
	RP     netip.Addr
	Origin Origin // filled in by the Map

	// The rest has a meaning only in an entry learnt from a BSR (RFC 5059).

	Priority       uint8 // lower is better
	HashMaskLength uint8
	Bidir          bool
	// Scope is that of the admin-scope zone whose BSR announced the entry, or
	// zero for the non-scoped BSR. A zone's entries apply to groups of its
	// scope alone, and compete with all others by the longest match.
	Scope uint8
}

// Options configure a Map. The zero value gives the defaults of the RFCs.
type Options struct {
	// FFF0 treats fff0::/12 as embedded-RP too, as RFC 7371 does.
	FFF0 bool
	// SSM reports whether a group is source-specific. Nil means IsSSM.
	SSM func(group netip.Addr) bool
	// EmbeddedGroups and EmbeddedRPs report whether an embedded-RP group, and the
	// RP that it embeds, are honoured. Nil honours all.
	EmbeddedGroups, EmbeddedRPs func(netip.Addr) bool
	// Static are the configured entries. Only their Groups and RP are read.
	Static []Entry
}

// Map answers look-ups. Any number of goroutines may read one, as long as none
// is calling SetBSR.
type Map struct {
	options Options
	table   table
}

// New returns a Map without BSR entries. Here and in SetBSR, an entry is left
// out if Groups is not an IPv6 prefix or the RP fails CheckRP.
func New(options Options) *Map {
	if options.SSM == nil {
		options.SSM = IsSSM
	}
	options.Static = slices.Clone(options.Static)
	for i, e := range options.Static {
		options.Static[i] = Entry{Groups: e.Groups, RP: e.RP, Origin: Static}
	}
	m := &Map{options: options}
	m.SetBSR(nil)
	return m
}

// SetBSR replaces the entries that were learnt from BSRs.
func (m *Map) SetBSR(entries []Entry) {
	all := slices.Concat(entries, m.options.Static)
	for i := range entries {
		all[i].Origin = BSR
	}
	m.table = newTable(all)
}

// Entries returns the static and BSR entries, by range and then by preference.
func (m *Map) Entries() []Entry { return slices.Clone(m.table.entries) }

// Lookup returns the RP of a group, or why it has none. It does not allocate.
func (m *Map) Lookup(group netip.Addr) Result {
	group = group.WithZone("")
	fields, ok := Split(group)
	switch {
	case !ok:
		return Result{Reason: ReasonNotMulticast}
	case fields.Scope < minScope:
		return Result{Reason: ReasonScope}
	case fields.Flags == embeddedFlags, fields.Flags == 0x8|embeddedFlags && m.options.FFF0:
		return m.embedded(group, fields)
	case m.options.SSM(group):
		return Result{Reason: ReasonSSM}
	}
	return m.table.lookup(group, fields.Scope)
}

func (m *Map) embedded(group netip.Addr, fields Fields) Result {
	result := Result{Origin: Embedded, Range: netip.PrefixFrom(group, 12).Masked()}
	rp, reason := fields.RP()
	switch {
	case reason != 0:
		result.Reason = reason
	case m.options.EmbeddedGroups != nil && !m.options.EmbeddedGroups(group):
		result.Reason = ReasonGroupRefused
	case m.options.EmbeddedRPs != nil && !m.options.EmbeddedRPs(rp):
		result.Reason = ReasonRPRefused
	default:
		result.RP = rp
	}
	return result
}

// IsSSM reports whether a group is in ff3x::/32, the source-specific range of
// RFC 4607.
func IsSSM(group netip.Addr) bool {
	b := group.As16()
	return b[0] == 0xff && b[1]>>4 == 0x3 && b[2] == 0 && b[3] == 0
}
