package pim

import (
	"net/netip"
	"testing"

	"pimd/mroute"
	"pimd/pim/wire"
)

func TestTheSubnetRouterAddressIsTheOnlyNeighbor(t *testing.T) {
	w := newWorld(t)
	w.hello("hLow")
	anycast := mroute.NextHop{IfIndex: hosts, Gateway: w.links[hosts].Addrs[0].Masked().Addr()}
	w.route("S", 1, 1, anycast)
	w.listen(down, "S", "SSM")
	w.expect("Join(S,SSM) to hLow")
}

func TestAVirtualAddressMovesFromARouterThatDied(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "S", "SSM")
	w.expect("Join(S,SSM) to s1")
	w.hello("s2", func(h *wire.Hello) { h.Addresses = []netip.Addr{addr("s1")} })
	w.expect("Prune(S,SSM) to s1", "Join(S,SSM) to s2")
}
