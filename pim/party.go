package pim

import (
	"cmp"
	"net/netip"

	"pimd/mroute"
)

// party is whoever causes state: an interface, or some or one of those behind it.
// The parties form a tree, and each is also charged with what those below it cause.
//
//	link ─┬─ hosts ──── host                 listeners, and sources on the link
//	      ├─ strays ─── stray                data that fails the RPF check
//	      ├─ subnet ─── sender               data that a router forwards to us
//	      └─ neighbor                        Joins, Prunes and Asserts
//	Registers ─ via ─ DR subnet ─ DR ─ registered subnet
//
// A party that can forge addresses is held by the one above it.
type party struct {
	addr   netip.Addr
	subnet [8]byte // of the source in a Register
	index  mroute.IfIndex
	kind   partyKind
}

type partyKind uint8

const (
	partyRouter partyKind = iota // the root
	partyLink
	partyHosts
	partyHost
	partyStrays
	partyStray
	partySubnet
	partySender
	partyNeighbor
	partyRegisters
	partyVia
	partyDRSubnet
	partyDR
	partyRegistered
)

// share bounds a party's part of a limit. A zero field sets no bound.
type share struct {
	// fraction holds it to 1/fraction of the limit. Its state travels on, mixed with
	// that of others, to routers that cannot tell them apart and may have the same limit.
	fraction int
	// weight holds it to weight times what is still free, so that the last of a
	// limit goes to those who have little. Weights fall toward the leaves, or a
	// party could stop those beside it by stopping the one above.
	weight int
	// rateWeight is weight for a rate.
	rateWeight int
}

var partyKinds = [...]struct {
	parent partyKind
	share
}{
	partyLink:       {partyRouter, share{weight: 32, rateWeight: 32}},
	partyHosts:      {partyLink, share{fraction: 2, rateWeight: 16}},
	partyHost:       {partyHosts, share{rateWeight: 8}},
	partyStrays:     {partyLink, share{fraction: 4, rateWeight: 4}},
	partyStray:      {partyStrays, share{}},
	partySubnet:     {partyLink, share{weight: 16, rateWeight: 8}},
	partySender:     {partySubnet, share{}},
	partyNeighbor:   {partyLink, share{weight: 16}},
	partyRegisters:  {partyRouter, share{weight: 32}},
	partyVia:        {partyRegisters, share{weight: 16, rateWeight: 32}},
	partyDRSubnet:   {partyVia, share{weight: 8, rateWeight: 16}},
	partyDR:         {partyDRSubnet, share{weight: 4, rateWeight: 8}},
	partyRegistered: {partyDR, share{fraction: 2, rateWeight: 4}},
}

func (p party) parent() party {
	up := party{index: p.index, kind: partyKinds[p.kind].parent}
	switch up.kind {
	case partyRouter, partyRegisters:
		up.index = 0
	case partySubnet, partyDRSubnet:
		up.addr = netip.PrefixFrom(p.addr, 64).Masked().Addr()
	case partyDR:
		up.addr = p.addr
	default:
	}
	return up
}

func (p party) compare(q party) int {
	return cmp.Or(cmp.Compare(p.index, q.index), p.addr.Compare(q.addr), cmp.Compare(p.kind, q.kind))
}

func (l *link) byHost(addr netip.Addr) party {
	return party{kind: partyHost, index: l.Index, addr: addr}
}

func (n *neighbor) party() party {
	return party{kind: partyNeighbor, index: n.link.Index, addr: n.addr}
}

func byRegister(p mroute.Packet, flow mroute.Flow) party {
	source := flow.Source.As16()
	return party{kind: partyRegistered, index: p.IfIndex, addr: p.Src, subnet: [8]byte(source[:8])}
}

// byData returns who is behind a packet on the link. Without neighbors, it can only be a host.
func (l *link) byData(flow mroute.Flow) party {
	r := l.router
	if len(l.neighbors) == 0 {
		return l.byHost(flow.Source)
	}
	path := r.mrib.peek(flow.Source)
	by := l.bySource(path)
	if by.kind == partySender && path.link != l {
		if rp := r.rps.Lookup(flow.Group).RP; !rp.IsValid() || r.mrib.peek(rp).link != l {
			by.kind = partyStray
		}
	}
	return by
}

// bySource is byData for a packet that passes the RPF check.
func (l *link) bySource(path *rpfInfo) party {
	if path.own || path.locality != offLink && path.link == l {
		return l.byHost(path.addr)
	}
	return party{kind: partySender, index: l.Index, addr: path.addr}
}
