package pim

import (
	"net/netip"
	"time"

	"pimd/mroute"
	"pimd/pim/internal/bsr"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// BSRState is the state of a zone's machine, by its name in RFC 5059 section 3.1:
// candidate, pending, elected, accept-any or accept-preferred.
type BSRState string

// BSR is the Bootstrap Router of one scope zone.
type BSR struct {
	Scope          uint8 // zero for the zone without a scope
	State          BSRState
	Address        netip.Addr // zero while none is known
	Priority       uint8
	HashMaskLength uint8
	Mappings       int
	Expires        time.Duration
}

// BSRs lists the scope zones.
func (r *Router) BSRs() (rows []BSR) {
	for _, z := range r.bsr.Zones(r.now) {
		rows = append(rows, BSR{z.Scope, BSRState(z.State), z.BSR, z.Priority, z.HashMaskLength, z.Mappings, z.Expires})
	}
	return rows
}

// bsrHost is what BSR sees of the router.
type bsrHost struct{ r *Router }

func (h bsrHost) Interfaces() (list []bsr.Interface) {
	for _, l := range h.r.sortedLinks() {
		if i, ok := h.Interface(l.Index); ok {
			list = append(list, i)
		}
	}
	return list
}

func (h bsrHost) Interface(index mroute.IfIndex) (bsr.Interface, bool) {
	l := h.r.links[index]
	if l == nil || !l.pimEnabled() {
		return bsr.Interface{}, false
	}
	return bsr.Interface{Index: index, Address: l.Address, MTU: l.MTU, Config: l.settings, HasNeighbors: len(l.neighbors) > 0}, true
}

func (h bsrHost) IsNeighbor(index mroute.IfIndex, addr netip.Addr) bool {
	l := h.r.links[index]
	return l != nil && l.neighbor(addr) != nil
}

func (h bsrHost) IsDRWithout(index mroute.IfIndex, neighbor netip.Addr) bool {
	l := h.r.links[index]
	return l != nil && l.bestRouter(neighbor) == l.Address
}

func (h bsrHost) RPF(addr netip.Addr) (mroute.IfIndex, netip.Addr) {
	p := h.r.mrib.use(addr)
	defer h.r.mrib.release(p)
	return p.link.index(), p.neighbor.address()
}

func (h bsrHost) Owns(addr netip.Addr) bool { return h.r.addresses.owns(addr) }

func (h bsrHost) SourceFor(netip.Addr) netip.Addr { return h.r.anyAddress() }

func (h bsrHost) Send(p mroute.Packet, m wire.Message) { h.r.outbox.post(p, m) }

// SetMappings moves every group whose RP is no longer the same.
func (h bsrHost) SetMappings(entries []rpmap.Entry) {
	h.r.learnt = entries
	h.r.rps.SetBSR(entries)
	h.r.tib.groups.Ascend(func(g *group) bool {
		if g.origin != rpmap.Embedded && !g.isSSM() { // no mapping applies to those
			g.remap()
		}
		return true
	})
	h.r.admitPremature()
}
