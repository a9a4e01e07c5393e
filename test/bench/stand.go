package main

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/tool/lab"
	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/peer"
)

// remote holds the sources and RPs, which are behind the upstream neighbor.
const remote = "2001:db8:aaaa::/48"

var (
	firstSource = netip.MustParseAddr("2001:db8:aaaa:ffff::1")
	firstSSM    = netip.MustParseAddr("ff3e::8000:0")
	// ownGroup embeds ownRP, which is the router with rpRole.
	ownGroup = netip.MustParseAddr("ff7e:740:2001:db8:beef:feed:0:1")
	ownRP    = netip.MustParseAddr("2001:db8:beef:feed::7")
	rpRole   = fmt.Sprintf("[rp]\nenabled = true\naddresses = [%q]\n", ownRP)
)

// embedded returns the (*,G) of a group of one of the remote RPs.
func embedded(rp, group int) peer.Entry {
	g := netip.MustParseAddr("ff7e:140:2001:db8:aaaa::").As16()
	r := netip.MustParseAddr("2001:db8:aaaa::1").As16()
	binary.BigEndian.PutUint16(g[10:], uint16(rp))
	binary.BigEndian.PutUint16(r[6:], uint16(rp))
	return peer.Star(netip.AddrFrom16(r), peer.Nth(netip.AddrFrom16(g), group))
}

func ofKnownRP(i int) peer.Entry { return embedded(0, i) }

func ofNewRP(i int) peer.Entry { return embedded(i, 1) }

// channel returns an (S,G) with a group of its own, and one of 100 sources.
func channel(i int) peer.Entry { return peer.SG(peer.Nth(firstSource, i%100), peer.Nth(firstSSM, i)) }

// ofOneSource returns an (S,G) with a group of its own, and the source of all the others.
func ofOneSource(i int) peer.Entry { return peer.SG(firstSource, peer.Nth(firstSSM, i)) }

func entries(n int, nth func(int) peer.Entry) []peer.Entry {
	list := make([]peer.Entry, n)
	for i := range list {
		list[i] = nth(i + 1)
	}
	return list
}

func flowOf(e peer.Entry) mroute.Flow { return mroute.Flow{Source: e.Addr, Group: e.Group} }

// stand is one router among scripted peers. The route to remote leads to up.
//
//	 up ---+
//	       router --- down
//	alt ---+
type stand struct {
	*trial
	*daemon
	node          *lab.Node
	up, alt, down *peer.Peer
}

// draw makes a stand whose router does not run yet.
func (t *trial) draw() *stand {
	s := &stand{trial: t, node: t.Router("router")}
	var ports []*lab.Port
	for _, name := range []string{"up", "alt", "down"} {
		ports = append(ports, t.Link(t.Node(name), s.node).Ports[0])
	}
	t.must(t.Route())
	t.must(s.node.AddAddr("lo", ownRP.String()+"/128"), s.node.AddRoute(remote, ports[0]))
	s.up, s.alt, s.down = t.peer(ports[0]), t.peer(ports[1]), t.peer(ports[2])
	return s
}

// stand returns a router that has passed on one Join and one MLD report, and rests.
func (t *trial) stand(config string) *stand {
	s := t.draw()
	s.daemon = t.start(s.node, config)
	first, second := channel(0), embedded(0, 0)
	t.await("the first Joins are upstream", 100*time.Millisecond, func() bool {
		s.mustLive()
		for _, p := range t.peers {
			t.must(p.Send(p.Hello(105)))
		}
		t.must(s.down.Send(slices.Concat(s.joins(first), s.reports(second))...))
		return newTally(s.up, []peer.Entry{first, second}).update() == 2
	})
	for _, p := range t.peers {
		p.KeepHello(30 * time.Second)
	}
	s.rest()
	return s
}

func (s *stand) joins(list ...peer.Entry) [][]byte {
	return s.down.Joins(s.node.Ports[0].LinkLocal, list...)
}

func (s *stand) reports(list ...peer.Entry) [][]byte {
	var groups []netip.Addr
	for _, e := range list {
		groups = append(groups, e.Group)
	}
	return s.down.Reports(mld.ToExclude, groups...)
}
