package netns

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
	"pimd/test/peer"
	"pimd/test/rig"
)

// attach links a scripted PIM neighbor to a router.
func attach(r *rig.Rig, router *lab.Node, name string) *peer.Peer {
	r.T.Helper()
	node := r.Node(name)
	r.Link(router, node)
	r.Must(r.Err())
	return speakOn(r, node.To(router))
}

// speakOn puts a scripted PIM neighbor on a port.
func speakOn(r *rig.Rig, port *lab.Port) *peer.Peer {
	r.T.Helper()
	p, err := peer.New(port)
	r.Must(err)
	r.T.Cleanup(p.Close)
	return p
}

// greet makes peers the neighbors of a daemon.
func greet(d *rig.Daemon, peers ...*peer.Peer) {
	for _, p := range peers {
		p.KeepHello(time.Second)
	}
	for _, p := range peers {
		d.AwaitNeighbor(d.Node.To(p.Node).Name, p.LinkLocal)
	}
}

// farAway holds the RPs of embedding.
const farAway = "2001:db8:8000::/33"

// embedding returns the address of an RP, and one of its groups.
func embedding(rp, id int) (address, group netip.Addr) {
	prefix := fmt.Sprintf("2001:db8:%x:%x", 0x8000+rp>>16, rp&0xffff)
	return netip.MustParseAddr(prefix + "::1"), peer.Nth(netip.MustParseAddr("ff7e:140:"+prefix+"::1"), id)
}

func series[T any](from, to int, item func(int) T) []T {
	items := make([]T, 0, to-from)
	for i := from; i < to; i++ {
		items = append(items, item(i))
	}
	return items
}

// flowFrom is the i-th flow from a peer's link.
func flowFrom(p *peer.Peer, group netip.Addr, i int) mroute.Flow {
	return mroute.Flow{Source: peer.Nth(p.Addr, 0x100+i), Group: group}
}

const allowed, offered = 10, 100

type limitCase struct {
	key, counter string
	// taken is how much of the limit is in use already, where that is not nothing.
	taken func(*rig.Daemon) int
	// offer returns packets that ask for as many things as are offered.
	offer func(p *peer.Peer, router netip.Addr) [][]byte
}

func offerJoins(group netip.Addr) func(*peer.Peer, netip.Addr) [][]byte {
	return func(p *peer.Peer, router netip.Addr) [][]byte {
		return p.Joins(router, series(0, offered, func(i int) peer.Entry { return peer.SG(flowFrom(p, group, i).Source, group) })...)
	}
}

var limitCases = []limitCase{
	{"routes", "limit_routes", func(d *rig.Daemon) int { return d.Status().Routes }, offerJoins(peer.Nth(ssm, 1))},
	{"routes_per_interface", "limit_routes_per_interface", nil, offerJoins(peer.Nth(ssm, 2))},
	{"groups_per_interface", "mld_group_limit", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		return p.Reports(mld.ToExclude, series(0, offered, func(i int) netip.Addr { return peer.Nth(ordinary, i) })...)
	}},
	{"sources_per_interface", "mld_source_limit", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		return series(0, offered, func(i int) []byte {
			record := mld.Record{Type: mld.Allow, Group: ssm, Sources: []netip.Addr{flowFrom(p, ssm, i).Source}}
			return p.MLD(mld.AllMLDv2Routers, &mld.Report{Records: []mld.Record{record}})
		})
	}},
	{"neighbors_per_interface", "limit_neighbors_per_interface", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		return series(0, offered, func(i int) []byte {
			from := peer.Nth(p.LinkLocal, i<<8)
			return peer.IPv6(from, wire.AllPIMRouters, wire.Protocol, 1, must.Value((&wire.Hello{GenerationID: 1, HasGenerationID: true}).Append(nil, from, wire.AllPIMRouters)))
		})
	}},
	{"embedded_rps", "limit_embedded_rps", nil, func(p *peer.Peer, router netip.Addr) [][]byte {
		return p.Joins(router, series(0, offered, func(i int) peer.Entry { return peer.Star(embedding(i, 0)) })...)
	}},
	{"bsr_entries", "bsr_entry_limit", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		return series(0, offered, func(i int) []byte {
			groups := wire.GroupRange{Prefix: netip.PrefixFrom(peer.Nth(netip.MustParseAddr("ff05::1"), i), 128)}
			return p.PIM(&wire.Bootstrap{BSR: p.Addr, FragmentTag: 1, Ranges: []wire.BootstrapRange{
				{GroupRange: groups, RPCount: 1, RPs: []wire.BootstrapRP{{Addr: p.Addr, Holdtime: peer.Holdtime}}},
			}})
		})
	}},
	{"upcall_rate", "limit_upcall_rate", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		return series(0, offered, func(i int) []byte { return peer.Data(flowFrom(p, peer.Nth(ssm, 3), i), 0) })
	}},
	{"register_rate", "limit_register_rate", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		_, group := embedding(offered, 0)
		return series(0, offered, func(i int) []byte { return peer.Data(flowFrom(p, group, i), 0) })
	}},
	{"register_receive_rate", "limit_register_receive_rate", nil, func(p *peer.Peer, _ netip.Addr) [][]byte {
		return series(0, offered, func(i int) []byte { return p.Register(rig.RP, peer.Data(flowFrom(p, rig.Group.Next(), i), 0)) })
	}},
}

// Each limit is lowered in turn under one stream, and has a peer of its own.
func TestEachLimitRefusesCountsAndLogsOnce(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, router, dst := oneRouter(r)
		peers := series(0, len(limitCases), func(i int) *peer.Peer { return attach(r, router, fmt.Sprint("p", i)) })
		r.Must(r.Route(), router.AddRoute(farAway, src.To(router)))
		d := r.Start(router, rig.RPRole).Await()
		greet(d, peers...)
		established := tune(r, src, dst, rig.Group, 6000)
		lines := func(c limitCase) int { return strings.Count(d.Output(), `"`+c.counter+`"`) }

		for i, c := range limitCases {
			limit, isRate := allowed, strings.HasSuffix(c.key, "_rate")
			if c.taken != nil {
				limit += c.taken(d)
			}
			d.Reload(fmt.Sprintf("%s[limits]\n%s = %d\n", rig.RPRole, c.key, limit))
			packets := c.offer(peers[i], router.To(peers[i].Node).LinkLocal)
			r.Must(peers[i].Send(packets...))
			r.Eventually("a line about "+c.counter, func() bool { return lines(c) > 0 })
			if isRate { // how many pass depends on the clock
				continue
			}
			// What was admitted is still there, so the same are refused again.
			r.Must(peers[i].Send(packets...))
			d.AwaitCounter(c.counter, 2*(offered-allowed))
		}
		established.Await(rig.Rate)
		established.expectWhole()
		for _, c := range limitCases {
			if count := d.Counter(c.counter); lines(c) != 1 || count > 2*(offered-allowed) {
				t.Errorf("%s is %d, and has %d lines", c.counter, count, lines(c))
			}
		}
	})
}
