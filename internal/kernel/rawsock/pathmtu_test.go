package rawsock

import (
	"testing"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/capture"
	"pimd/test/labtest"
)

func (e *end) registerTo(rp *end, size, number int) mroute.Packet {
	p := e.pim(typeRegister, size, number)
	p.IfIndex, p.Src, p.Dst, p.HopLimit = 0, e.node.Addr(), rp.node.Addr(), 0
	return p
}

func TestARegisterThatFitsIsNotFragmented(t *testing.T) {
	a, b := pair(t)
	tap := capture.Start(t, b.node, "to-a")
	a.send(a.SendPIM, a.registerTo(b, 1461, 0), a.registerTo(b, 1460, 1), a.registerTo(b, 1372, 2))
	take(t, b.registers, 3)
	labtest.Eventually(t, "two fragments and two whole packets", func() bool {
		kinds := map[uint8]int{}
		for _, p := range tap.Packets() {
			kinds[p.Data[6]]++
		}
		return kinds[unix.IPPROTO_FRAGMENT] == 2 && kinds[protocolPIM] == 2
	})
}

func TestABurstCrossesAPathThatNarrowsTwice(t *testing.T) {
	l := labtest.New(t)
	dr, first, second, rp := l.Router("dr"), l.Router("first"), l.Router("second"), l.Router("rp")
	l.Chain(dr, first, second, rp)
	labtest.Must(t, l.Route(), first.To(second).Net.SetMTU(1400), rp.To(second).Net.SetMTU(1300))
	from, to := open(t, dr, "to-first", Options{}), open(t, rp, "to-second", Options{})
	from.send(from.SendPIM, from.registerTo(to, 8, 0)) // resolves the neighbors
	take(t, to.registers, 1)
	var burst []mroute.Packet
	for i := range 200 {
		burst = append(burst, from.registerTo(to, 1460-i%10*25, i))
	}
	from.send(from.SendPIM, burst...)
	got := take(t, to.registers, len(burst))
	from.send(from.SendPIM, from.registerTo(to, 8, len(burst))) // a double would take its place
	seen := map[uint32]bool{}
	for _, p := range append(got, take(t, to.registers, 1)...) {
		seen[native.Uint32(p.Payload[4:])] = true
	}
	if len(seen) != len(burst)+1 {
		t.Errorf("%d different packets of %d", len(seen), len(burst)+1)
	}

	// The ICMP errors must not cost a message on the link.
	from.send(from.SendPIM, from.pim(typeHello, 8, 0))
}

func TestAPacketTooBigMustQuoteOurPacket(t *testing.T) {
	var s routedSender
	p := mroute.Packet{Dst: addr("2001:db8::7"), Payload: make([]byte, 1400)}
	s.kept = []mroute.Packet{p}
	message := append([]byte{2, 0, 0, 0, 0, 0, 5, 0, 31: 0}, p.Dst.AsSlice()...)
	for _, other := range [][]byte{nil, message[:20], message, append(message[:48:48], 1)} {
		if lost := s.takeLost(other); lost != nil || !s.mayFit(p) {
			t.Errorf("%x lost %d packets", other, len(lost))
		}
	}
}

func TestSourceForIsTheKernelsChoice(t *testing.T) {
	a, _ := pair(t)
	labtest.Must(t, a.node.AddAddr("lo", "fd00::1/128"), a.node.AddAddr("to-b", "2001:db8:1::77/64"))
	run(t, a.node, "", "ip address change 2001:db8:1::77/64 dev to-b preferred_lft 0 nodad",
		"ip -6 route add 3fff::/20 via fe80::2 dev to-b src fd00::1", "ip -6 route add 2001:db8:f::/48 from 2001:db8:1::/64 via fe80::2 dev to-b")
	for dst, want := range map[string]string{
		"2001:db8:1::76": "2001:db8:1::1", "3fff::1": "fd00::1", "2001:db8:f::1": "2001:db8:1::1", "2001:db8:e::1": "invalid IP",
	} {
		labtest.Must(t, a.node.Do(func() error {
			if got := a.SourceFor(addr(dst)).String(); got != want {
				t.Errorf("to %s from %s, want %s", dst, got, want)
			}
			return nil
		}))
	}
}

func TestRejoinAfterTheMTUHasDipped(t *testing.T) {
	a, b := pair(t)
	run(t, b.node, "", "ip link set to-a mtu 1200", "ip link set to-a mtu 1500")
	labtest.Must(t, b.node.Ports[0].Up(), b.Rejoin())
	a.send(a.SendPIM, a.pim(typeHello, 8, 0))
	b.expect(b.hellos, a.pim(typeHello, 8, 0))
}
