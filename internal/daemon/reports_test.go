package daemon

import (
	"net/netip"
	"testing"
	"time"

	mldwire "pimd/internal/mld/wire"
	"pimd/internal/pim/wire"
	"pimd/internal/topo"
)

func reportFor(group string) topo.Packet {
	report := &mldwire.ReportV1{Group: netip.MustParseAddr(group)}
	return mldwire.Packet(downstream, report, netip.MustParseAddr("fe80::9"), report.Group)
}

// knowingRP returns a daemon with nothing due, which has joined one group of the RP 2001:db8::1.
func knowingRP(t *testing.T) *bench {
	b := newBench(t)
	b.want()
	neighbor := netip.MustParseAddr("fe80::2")
	hello := wire.Hello{Holdtime: wire.HoldForever, HasHoldtime: true, Addresses: []netip.Addr{netip.MustParseAddr("2001:db8::1")}}
	b.router.ReceivePIM(topo.Packet{IfIndex: upstream, Src: neighbor, Dst: wire.AllPIMRouters, Payload: hello.Append(nil, neighbor, wire.AllPIMRouters)})
	b.router.ReceiveMLD(reportFor("ff7e:120:2001:db8::1"))
	b.router.Settle()
	for b.router.Next().Sub(b.now()) < 15*time.Second {
		b.started = b.started.Add(-time.Second)
		b.router.Advance(b.now())
		b.router.Settle()
	}
	return b
}

func TestAJoinLeavesBeforeItsStepAndAgainOnlyIfThatFailed(t *testing.T) {
	for _, failed := range []int{0, 1} {
		b, routesAtSend := knowingRP(t), 0
		out := b.answer(reportFor("ff7e:120:2001:db8::2"), func(topo.Packet) bool {
			routesAtSend = b.router.Status().Routes
			return failed == 0
		})
		if routes := b.router.Status().Routes; routesAtSend != 1 || routes != 2 || len(out.PIM) != failed {
			t.Errorf("%d failed: %d routes at the send, %d after it, and %d packets left to send", failed, routesAtSend, routes, len(out.PIM))
		}
	}
}
