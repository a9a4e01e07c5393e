package peer_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/test/labtest"
	"pimd/test/peer"
)

func TestOnePeerHearsWhatAnotherSays(t *testing.T) {
	l := labtest.New(t)
	link := l.Link(l.Node("a"), l.Node("b"))
	labtest.Must(t, l.Route())
	var peers []*peer.Peer
	for _, port := range link.Ports {
		p, err := peer.New(port)
		labtest.Must(t, err)
		t.Cleanup(p.Close)
		peers = append(peers, p)
	}
	a, b := peers[0], peers[1]
	flow := mroute.Flow{Source: a.Addr, Group: netip.MustParseAddr("ff3e::1")}
	var entries []peer.Entry
	for i := range 1000 {
		entries = append(entries, peer.SG(peer.Nth(flow.Source, i), peer.Nth(flow.Group, i/100)))
	}
	a.KeepHello(time.Hour)
	labtest.Must(t, a.Send(slices.Concat(
		a.Joins(b.LinkLocal, entries...), a.Joins(a.LinkLocal, entries[0]), a.Prunes(b.LinkLocal, entries[0]),
		[][]byte{{1, 2, 3}, a.Register(b.Addr, peer.Data(flow, 7)), peer.Data(flow, 8)},
	)...))

	labtest.Eventually(t, "all arrives", func() bool {
		h := b.Heard()
		return len(h.Hellos) == 1 && len(h.Joins) >= len(entries) && len(h.Prunes) == 1 && len(h.Registered) == 1 && len(h.Data) == 1
	})
	h := b.Heard()
	if !slices.EqualFunc(h.Joins, entries, func(r peer.Request, e peer.Entry) bool { return r.Entry == e }) {
		t.Errorf("the %d Joins heard are not the %d sent", len(h.Joins), len(entries))
	}
	if h.Registered[0].Number != 7 || h.Data[0].Number != 8 || h.Data[0].Flow != flow {
		t.Errorf("heard %v and %v", h.Registered, h.Data)
	}
}
