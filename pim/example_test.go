package pim_test

import (
	"fmt"
	"log"
	"math/rand/v2"
	"net/netip"
	"time"

	"pimd/config"
	"pimd/mld"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim"
	"pimd/pim/wire"
)

// Each router has one link toward the source and one toward the host.
const up, down mroute.IfIndex = 1, 2

// router is PIM and MLD together, as a daemon would run them.
type router struct {
	name string
	pim  *pim.Router
	mld  *mld.Router
	peer *router // at the other end of core
	core mroute.IfIndex
}

func newRouter(name string, core mroute.IfIndex, address string, toSource mroute.NextHop) *router {
	cfg, _, err := config.Parse(name, nil, "eth*")
	check(err)
	r := &router{name: name, core: core}
	r.pim, err = pim.New(pim.Options{
		Config: cfg,
		Rand:   rand.New(rand.NewPCG(1, uint64(core))),
		RPF:    func(netip.Addr) (mroute.RPF, error) { return mroute.RPF{NextHops: []mroute.NextHop{toSource}}, nil },
	})
	check(err)
	r.mld, err = mld.New(mld.Options{Config: cfg, SetInterest: r.pim.SetInterest, SetLocal: r.pim.SetLocal})
	check(err)
	for _, index := range []mroute.IfIndex{up, down} {
		link := mroute.Link{
			Index: index, Name: fmt.Sprint("eth", index), MTU: 1500, Up: true,
			Address: netip.MustParseAddr(address), Addrs: []netip.Prefix{netip.MustParsePrefix(address + "/64")},
		}
		if index == up && core == down {
			link.Addrs = append(link.Addrs, netip.MustParsePrefix("2001:db8::1/64")) // the source's subnet
		}
		r.pim.SetLink(link)
		r.mld.SetLink(link)
	}
	return r
}

// step runs an event. It prints what a daemon would write to the kernel, and carries PIM to the peer.
func (r *router) step(now time.Time, event func()) {
	r.pim.Advance(now)
	r.mld.Advance(now)
	event()
	r.mld.Settle() // its Queries would go to the hosts
	out := r.pim.Settle()
	for _, c := range out.Changes {
		fmt.Printf("%s forwards %v from %d to %v\n", r.name, c.Flow, c.In, c.Out)
	}
	for _, p := range out.PIM {
		var m wire.JoinPrune
		if m.Decode(p.Payload) == nil {
			fmt.Printf("%s sends a Join for %v to %v\n", r.name, m.Groups[0].Joins[0].Addr, m.Upstream)
		}
		if p.IfIndex == r.core {
			p.IfIndex = r.peer.core
			r.peer.step(now, func() { r.peer.pim.Receive(p) })
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Two routers in memory take a host's MLD report to a Join and to forwarding entries.
//
//	source --- first --- last --- host
func Example() {
	first := newRouter("first", down, "fe80::1", mroute.NextHop{IfIndex: up})
	last := newRouter("last", up, "fe80::2", mroute.NextHop{IfIndex: up, Gateway: netip.MustParseAddr("fe80::1")})
	first.peer, last.peer = last, first

	now := time.Now()
	for len(last.pim.Neighbors(up)) == 0 {
		now = now.Add(100 * time.Millisecond)
		first.step(now, func() {})
		last.step(now, func() {})
	}

	source, group := netip.MustParseAddr("2001:db8::9"), netip.MustParseAddr("ff3e::8000:1")
	join := &mldwire.Report{Records: []mldwire.Record{{Type: mldwire.Allow, Group: group, Sources: []netip.Addr{source}}}}
	report, err := mldwire.Packet(down, join, netip.MustParseAddr("fe80::9"), mldwire.AllMLDv2Routers)
	check(err)
	last.step(now, func() { last.mld.Receive(report) })
	// Output:
	// last forwards (2001:db8::9, ff3e::8000:1) from 1 to [2]
	// last sends a Join for 2001:db8::9 to fe80::1
	// first forwards (2001:db8::9, ff3e::8000:1) from 1 to [2]
}
