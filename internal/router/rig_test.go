package router

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/internal/checksum"
	"pimd/internal/config"
	mldwire "pimd/internal/mld/wire"
	"pimd/internal/mroute"
	"pimd/internal/pim/wire"
	"pimd/internal/timer"
	"pimd/internal/topo"
)

// Everything -- upstream -- [up  router  down] -- downstream, and hosts
const (
	up topo.IfIndex = iota + 2
	down
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	me, upstream, downstream = addr("fe80::100"), addr("fe80::1"), addr("fe80::2")
	global, source, group    = addr("2001:db8:2::1"), addr("2001:db8:5::9"), addr("ff3e::1")
)

const bothLinks = `
[[interface]]
name = "up"

[[interface]]
name = "down"
`

// rig is a router on virtual time, and its kernel.
type rig struct {
	*testing.T
	r    *Router
	now  timer.Time
	sent []topo.Packet
}

func (*rig) Route(netip.Addr) (topo.Route, error) {
	return topo.Route{NextHops: []topo.NextHop{{IfIndex: up, Gateway: upstream}}}, nil
}

func (*rig) Stats(topo.Flow) (mroute.Stats, error) { return mroute.Stats{}, nil }

func parse(t *testing.T, text string) *config.Config {
	cfg, _, err := config.Parse("test.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func linkOf(index topo.IfIndex) topo.Link {
	return topo.Link{
		Index: index, Name: map[topo.IfIndex]string{up: "up", down: "down"}[index], MTU: 1500, Up: true,
		Addrs: []netip.Prefix{netip.PrefixFrom(global, 64), netip.PrefixFrom(me, 64)},
	}
}

// newRig starts a router that knows its upstream neighbor.
func newRig(t *testing.T, text string) *rig {
	g := &rig{T: t, now: timer.Time(time.Hour)}
	g.r = New(parse(t, text), g, rand.New(rand.NewPCG(1, 2)))
	g.setLink(linkOf(up))
	g.setLink(linkOf(down))
	g.receive(hello(up, upstream))
	g.wait(time.Second)
	g.sent = nil
	return g
}

func (g *rig) step(events func()) {
	g.r.Advance(g.now)
	events()
	g.sent = append(g.sent, g.r.Settle().PIM...)
}

func (g *rig) wait(d time.Duration) {
	end := g.now.Add(d)
	for g.r.Next().Due(end) {
		g.now = max(g.now, g.r.Next())
		g.step(func() {})
	}
	g.now = end
}

func (g *rig) setLink(l topo.Link) { g.step(func() { g.r.SetLink(l, false) }) }

func (g *rig) receive(p topo.Packet) { g.step(func() { g.r.ReceivePIM(p) }) }

func (g *rig) listen(kind mldwire.RecordType, group netip.Addr, sources ...netip.Addr) {
	g.step(func() { g.r.ReceiveMLD(reportOf(kind, group, sources...)) })
}

func (g *rig) count(name string) uint64 {
	rows := g.r.Counters(api.Filter{})
	return rows[slices.IndexFunc(rows, func(c api.Counter) bool { return c.Name == name })].Value
}

// take returns the types of the messages sent since the last call.
func (g *rig) take() (types []wire.Type) {
	for _, p := range g.sent {
		kind, err := wire.Check(p.Src, p.Dst, p.Payload)
		equal(g.T, "error", err, nil)
		types = append(types, kind)
	}
	g.sent = nil
	return types
}

func packet(index topo.IfIndex, from, to netip.Addr, msg wire.Message) topo.Packet {
	return topo.Packet{IfIndex: index, Src: from, Dst: to, HopLimit: 1, Payload: msg.Append(nil, from, to)}
}

func fromHost(m mldwire.Message) topo.Packet {
	return mldwire.Packet(down, m, addr("fe80::9"), mldwire.AllMLDv2Routers)
}

func reportOf(kind mldwire.RecordType, group netip.Addr, sources ...netip.Addr) topo.Packet {
	return fromHost(&mldwire.Report{Records: []mldwire.Record{{Type: kind, Group: group, Sources: sources}}})
}

func hello(index topo.IfIndex, from netip.Addr) topo.Packet {
	return packet(index, from, wire.AllPIMRouters, &wire.Hello{Holdtime: wire.HoldForever, HasHoldtime: true})
}

var joinSG = &wire.JoinPrune{
	Upstream: me, Holdtime: 210, Groups: []wire.GroupSet{{Group: netip.PrefixFrom(group, 128), Joins: []wire.Source{{Addr: source}}}},
}

func join(from netip.Addr) topo.Packet { return packet(down, from, wire.AllPIMRouters, joinSG) }

// edited returns a packet with another payload, and the checksum for it.
func edited(p topo.Packet, edit func([]byte) []byte) topo.Packet {
	if p.Payload = edit(slices.Clone(p.Payload)); len(p.Payload) >= wire.HeaderLen {
		p.Payload[2], p.Payload[3] = 0, 0
		binary.BigEndian.PutUint16(p.Payload[2:], checksum.Pseudo(p.Src, p.Dst, wire.Protocol, p.Payload))
	}
	return p
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
