package pim

import (
	"net/netip"

	"pimd/mroute"
)

// Holder is a host, source, neighbor or registering router, and the state that it has caused.
type Holder struct {
	IfIndex             mroute.IfIndex
	Address             netip.Addr // zero if only static joins are known
	Routes, EmbeddedRPs int
}

// Heaviest returns who has most of the limit whose refusal an observer was told of: the
// heaviest address of the heaviest interface. It is zero if the event is of no such limit.
func (r *Router) Heaviest(refusal mroute.Event) Holder {
	what, competes := routeCount, func(party) bool { return true }
	switch refusal.Name {
	case routeLimit.Name, upcallLimit.Name:
	case embeddedLimit.Name:
		what = rpCount
	case registerLimit.Name:
		competes = func(p party) bool { return p.kind == partyHost && p.index == refusal.IfIndex }
	case registerRecvLimit.Name:
		competes = func(p party) bool { return p.kind == partyDR }
	case linkRouteLimit.Name:
		// Only a Register comes from beyond the link.
		registered := mroute.RoutableSource(refusal.Peer)
		competes = func(p party) bool {
			return (p.kind == partyDR) == registered && (registered || p.index == refusal.IfIndex)
		}
	case "mld_group_limit", "mld_source_limit":
		competes = func(p party) bool { return p.kind == partyHost && p.index == refusal.IfIndex }
	default:
		return Holder{}
	}
	return r.usage.heaviest(what, competes)
}

func (u *usage) heaviest(what resource, competes func(party) bool) Holder {
	type tally struct {
		total int
		most  *account
	}
	outweighs := func(a *account, held int, b *account, other int) bool {
		return b == nil || held > other || held == other && a.compare(b.party) < 0
	}
	links := map[mroute.IfIndex]tally{}
	for _, a := range u.accounts {
		if t := links[a.index]; a.kind.isAddress() && competes(a.party) && a.held[what] > 0 {
			if t.total += a.held[what]; t.most == nil || outweighs(a, a.held[what], t.most, t.most.held[what]) {
				t.most = a
			}
			links[a.index] = t
		}
	}
	var top tally
	for _, t := range links {
		if outweighs(t.most, t.total, top.most, top.total) {
			top = t
		}
	}
	if a := top.most; a != nil {
		return Holder{IfIndex: a.index, Address: a.addr, Routes: a.held[routeCount], EmbeddedRPs: a.held[rpCount]}
	}
	return Holder{}
}

func (k partyKind) isAddress() bool {
	return k == partyHost || k == partyStray || k == partySender || k == partyNeighbor || k == partyDR
}
