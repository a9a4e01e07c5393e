package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vishvananda/netlink"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/peer"
)

const fastBFD = "bfd = true\nbfd_interval = \"100ms\"\n"

func (d *daemon) sessions() []api.BFDSession {
	d.mustLive()
	rows, _ := client.Collect(d.client.BFDSessions(context.Background(), api.Filter{})) // none while it starts
	return rows
}

func (d *daemon) awaitSessions(n int) {
	d.t.await("the BFD sessions are up", 100*time.Millisecond, func() bool {
		up := 0
		for _, s := range d.sessions() {
			if s.State == api.BFDUp && s.DetectionTime < 1 {
				up++
			}
		}
		return up >= n
	})
}

// sessions keeps one on each of many links to a second pimd, and then takes in 100,000 routes.
func sessions(t *trial) {
	const period = 10 * time.Second
	s, other := t.draw(), t.Router("other")
	for range t.size {
		t.Link(other, s.node)
	}
	t.must(t.Err())
	s.daemon = t.start(s.node, fastBFD)
	far := t.start(other, fastBFD)
	s.awaitSessions(t.size)
	cpu := s.cpu()
	time.Sleep(period)
	t.record(100*(s.cpu()-cpu).Seconds()/period.Seconds(), "core-%")

	for _, p := range t.peers {
		p.KeepHello(time.Second)
	}
	s.awaitStatus("all neighbors are known", func(status api.Status) bool { return status.Neighbors == t.size+len(t.peers) })
	t.record(float64(s.grow(entries(100_000 / *divisor, channel))), "routes")
	failures := 0
	for _, session := range append(s.sessions(), far.sessions()...) {
		failures += session.Failures
	}
	t.record(float64(failures), "failures")
}

// silence takes the DR of a listener's LAN off its switch, where nobody loses the carrier.
//
//	source --- root --- dr ======+=== listener
//	             +----- standby =+
func silence(t *trial) {
	source, root, dr, standby, listener := t.Node("source"), t.Router("root"), t.Router("dr"), t.Router("standby"), t.Node("listener")
	t.Chain(source, root, dr)
	t.Link(root, standby)
	lan := t.lan(dr, standby, listener)
	t.must(root.AddAddr("lo", ownRP.String()+"/128"), t.Route())
	daemons := []*daemon{t.start(dr, fastBFD+"dr_priority = 9"), t.start(standby, fastBFD)}
	t.start(root, rpRole)
	for _, d := range daemons {
		d.awaitSessions(1)
	}
	from, to := t.peer(source.Ports[0]), t.peer(listener.Ports[0])
	t.must(to.Send(to.Reports(mld.ToExclude, ownGroup)...))
	send := func(d time.Duration) {
		for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(time.Second / time.Duration(t.size)) {
			t.must(from.Send(peer.Data(mroute.Flow{Source: from.Addr, Group: ownGroup}, rand.Uint64())))
		}
	}
	send(time.Second + rand.N(100*time.Millisecond))
	read := len(to.Heard().Data)
	port := lan.Port(dr).Peer
	t.must(port.Node.Netlink.LinkSetNoMaster(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: port.Index}}))
	cut := time.Now()
	send(2 * time.Second)
	var times []time.Time
	for _, d := range to.Heard().Data[max(0, read-1):] {
		times = append(times, d.Time)
	}
	if read == 0 || times[len(times)-1].Sub(cut) < time.Second {
		t.must(errors.New("the stream did not come, or not come back"))
	}
	t.record(milliseconds(longestGap(times)), "gap-ms")
}

// lan joins nodes with a switch that floods.
func (t *trial) lan(nodes ...*lab.Node) *lab.Net {
	net, hub := t.NewNet(), t.Namespace("switch")
	t.must(t.Err())
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = "bridge"
	t.must(hub.Netlink.LinkAdd(bridge), hub.Netlink.LinkSetUp(bridge))
	for i, n := range nodes {
		far := &lab.Port{Node: hub, Name: fmt.Sprint("port", i)}
		t.Cable(net.Attach(n, "switch"), far)
		t.must(t.Err())
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: far.Index}}
		t.must(hub.Netlink.LinkSetMasterByIndex(port, bridge.Index), hub.Netlink.LinkSetUp(port))
	}
	return net
}
