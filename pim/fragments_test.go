package pim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
	"pimd/pim/wire"
)

// fragmentOf is one of the two of datagram n, as a path has fragmented it. All second fragments hold the same.
func fragmentOf(path, n, part byte) []byte {
	packet := datagram(flowOf("S", "G"), 0)[:wire.IPv6HeaderLen]
	packet[5], packet[6] = 16, protocolFragment
	return append(packet, 0, path<<4|n, 0, 8*part, 0, 0, path, n, n*(1-part), 0, 0, 0, 0, 0, 0, 0)
}

// Every interleaving of the two paths is tried.
func TestSwitchoverForwardsEachFragmentedDatagramWholeAndOnce(t *testing.T) {
	const oldPath, newPath, end = 1, 2, 6
	var try func(order [][]byte, nextOld, nextNew byte)
	try = func(order [][]byte, nextOld, nextNew byte) {
		if nextOld < end {
			try(append(order, fragmentOf(oldPath, 1+nextOld/2, nextOld%2)), nextOld+1, nextNew)
		}
		if nextNew < end {
			try(append(order, fragmentOf(newPath, 1+nextNew/2, nextNew%2)), nextOld, nextNew+1)
		}
		if nextOld < end || nextNew < end {
			return
		}
		for _, isRP := range []bool{false, true} {
			w := newWorld(t)
			if isRP {
				w.becomeRP()
			}
			w.listen(hosts, "*", "G")
			for _, packet := range order {
				switch packet = slices.Clone(packet); {
				case packet[41]>>4 == newPath:
					w.arrive(src, flowOf("S", "G"), packet)
				case isRP:
					w.receive(packetOf(up, addr("DR"), addr("RP"), &wire.Register{Source: addr("S"), Group: addr("G"), Packet: packet}))
				default:
					w.arrive(up, flowOf("S", "G"), packet)
				}
			}
			var whole []int
			for _, word := range w.forwarded() { // the first of the Fragment header
				if word&0xffff == 0 && slices.Contains(w.forwarded(), word+8) {
					whole = append(whole, word>>16&0xf)
				}
			}
			slices.Sort(whole)
			equal(t, fmt.Sprintf("as RP %t, of %x, the datagrams", isRP, w.forwarded()), fmt.Sprint(whole), "[1 2 3]")
		}
	}
	for _, first := range []byte{0, 2, 4} {
		try([][]byte{fragmentOf(oldPath, 1, 0)}, 1, first)
	}
}

func (w *world) unusable(kind mroute.UpcallKind, in mroute.IfIndex) {
	w.step(func() { w.r.Upcall(mroute.Upcall{Kind: kind, Flow: flowOf("S", "G"), In: in, Dropped: true}) })
}

func TestSourceIsAnnouncedThoughItsPacketsCannotBeUsed(t *testing.T) {
	w := newWorld(t)
	sourceIsLocal(w)
	w.unusable(mroute.Miss, src)
	w.unusable(mroute.Punted, 0)
	w.expect("Null-Register(S,G) to RP")
	w.wait(time.Second)
	w.unusable(mroute.Punted, 0)
	w.expect("Null-Register(S,G) to RP")
}

func TestSwitchoverEndsOnAPacketThatCannotBeUsed(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	w.listen(hosts, "*", "G")
	w.register(1)
	w.unusable(mroute.Punted, 0)
	w.expectEntry("src>hosts")
}

func TestStrictFirewallLeavesAllDataToTheKernel(t *testing.T) {
	strict := func(c *config.Config) { c.StrictFirewall = true }
	dr := newWorld(t, strict)
	all(sourceIsLocal, listens(hosts, "S"), arrives(src), arrives(src))(dr)
	equal(t, "Null-Registers", len(sentOf[*wire.Register](dr)), 1)
	dr.expectCount(registersSent, 0)

	rp := newWorld(t, strict)
	rp.becomeRP()
	rp.listen(hosts, "*", "G")
	rp.register(1)
	rp.data(src, 2)

	lastHop := newWorld(t, strict)
	lastHop.listen(hosts, "*", "G")
	lastHop.data(up, 1)
	lastHop.data(up, 2)
	lastHop.data(src, 3)
	for _, w := range []*world{rp, lastHop} {
		equal(t, "forwarded", fmt.Sprint(w.forwarded()), "[2]")
		w.expectEntry("src>hosts")
	}
	for _, w := range []*world{dr, rp, lastHop} {
		w.expectCount(relayed, 0)
	}
}
