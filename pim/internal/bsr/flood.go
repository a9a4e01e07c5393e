package bsr

import (
	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
)

const minMTU = 1280 // RFC 8200

// forward is the action "Forward BSM" (section 3.4).
func (z *zone) forward(m bsm) {
	if m.primer {
		return
	}
	for _, out := range z.r.host.Interfaces() {
		z.send(out, m.Bootstrap)
	}
}

// prime sends the stored BSM as a No-Forward message (section 3.5).
func (z *zone) prime(out Interface) {
	if z.bsr.known() {
		z.send(out, &wire.Bootstrap{
			NoForward: true, FragmentTag: z.last.id.tag, HashMaskLength: z.last.hashMaskLength,
			Priority: z.bsr.priority, BSR: z.bsr.addr, Ranges: marked(sortedRanges(z.last.complete), z.scope),
		})
	}
}

// send sends a message, in fragments if the link needs them.
func (z *zone) send(out Interface, m *wire.Bootstrap) {
	if !out.carries(z.scope) {
		return
	}
	fragment := *m
	room := max(out.MTU, minMTU) - wire.IPv6HeaderLen - wire.BootstrapHeaderLen
	for _, fragment.Ranges = range split(m.Ranges, z.scope, room) {
		z.r.rec.Count(countBSMSent, report.About{IfIndex: out.Index, Peer: m.BSR})
		z.r.host.Send(mroute.Packet{IfIndex: out.Index, Src: out.Address, Dst: wire.AllPIMRouters, HopLimit: 1}, &fragment)
	}
}

func encodedLen(ranges ...wire.BootstrapRange) (n int) {
	for _, g := range ranges {
		n += wire.RangeHeaderLen + len(g.RPs)*wire.BootstrapRPLen
	}
	return n
}

// split is semantic fragmentation (section 4.1.1), into parts of at most room
// bytes. It divides a range only if that does not fit in a fragment of its own.
func split(ranges []wire.BootstrapRange, scope uint8, room int) (fragments [][]wire.BootstrapRange) {
	if encodedLen(ranges...) <= room {
		return [][]wire.BootstrapRange{ranges}
	}
	maxRPs := (room - wire.RangeHeaderLen) / wire.BootstrapRPLen
	var current []wire.BootstrapRange
	used := 0
	for _, g := range ranges {
		if !inZone(g.GroupRange, scope) {
			continue // at the head of a fragment it would pass for another zone
		}
		for rest, first := g.RPs, true; first || len(rest) > 0; first = false {
			n := min(len(rest), maxRPs)
			g.RPs, rest, g.AdminScope = rest[:n], rest[n:], false
			if used+encodedLen(g) > room {
				fragments, current, used = append(fragments, marked(current, scope)), nil, 0
			}
			current, used = append(current, g), used+encodedLen(g)
		}
	}
	return append(fragments, marked(current, scope))
}

// marked makes ranges those of a message or fragment for a scope's zone (section 3.3).
func marked(ranges []wire.BootstrapRange, scope uint8) []wire.BootstrapRange {
	if scope == nonScoped {
		return ranges
	}
	if len(ranges) == 0 {
		return []wire.BootstrapRange{{GroupRange: wire.GroupRange{Prefix: scopeRange(0, scope), AdminScope: true}}}
	}
	first := ranges[0]
	ranges[0].AdminScope = true
	if isEmpty(ranges) {
		// A lone withdrawal would be skipped as an empty BSM, so it is said twice.
		return append(ranges, first)
	}
	return ranges
}
