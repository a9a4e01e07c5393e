package router

import (
	"net/netip"

	"pimd/internal/bsr"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// mldHost is what MLD sees of the rest of the router.
type mldHost struct{ *Router }

func (h mldHost) Send(p mroute.Packet) { h.mldQueue = append(h.mldQueue, p) }

func (h mldHost) IsSSM(group netip.Addr) bool { return h.rps.Lookup(group).Reason == rpmap.ReasonSSM }

func (h mldHost) SetInterest(index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
	return h.pim.SetInterest(index, flow, interest)
}

func (h mldHost) SetLocal(index mroute.IfIndex, group netip.Addr, listening bool) {
	h.pim.SetLocal(index, group, listening)
}

// bsrHost is what BSR sees of the rest of the router.
type bsrHost struct{ *Router }

func (h bsrHost) Interfaces() (list []bsr.Interface) {
	for _, l := range h.sortedLinks() {
		if i, ok := h.Interface(l.Index); ok {
			list = append(list, i)
		}
	}
	return list
}

func (h bsrHost) Interface(index mroute.IfIndex) (bsr.Interface, bool) {
	l := h.links[index]
	if l == nil || !h.pim.Speaks(index) {
		return bsr.Interface{}, false
	}
	_, neighbors := h.pim.Describe(index)
	return bsr.Interface{Index: index, Address: l.address, MTU: l.MTU, Config: l.settings, HasNeighbors: neighbors > 0}, true
}

func (h bsrHost) IsNeighbor(index mroute.IfIndex, addr netip.Addr) bool {
	return h.pim.IsNeighbor(index, addr)
}

func (h bsrHost) IsDRWithout(index mroute.IfIndex, neighbor netip.Addr) bool {
	return h.pim.IsDRWithout(index, neighbor)
}

func (h bsrHost) RPF(addr netip.Addr) (mroute.IfIndex, netip.Addr) { return h.pim.RPF(addr) }

func (h bsrHost) Owns(addr netip.Addr) bool { return h.pim.Owns(addr) }

func (h bsrHost) SourceFor(netip.Addr) netip.Addr { return h.pim.AnyAddress() }

func (h bsrHost) Send(p mroute.Packet, m wire.Message) { h.pim.Send(p, m) }

func (h bsrHost) SetMappings(entries []rpmap.Entry) {
	h.learnt = entries
	h.rps.SetBSR(entries)
	h.pim.MappingsChanged()
}
