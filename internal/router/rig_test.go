package router

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/base/checksum"
	"pimd/internal/base/timer"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

// Everything -- upstream -- [up  router  down] -- downstream, and hosts
const (
	up mroute.IfIndex = iota + 2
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
	sent []mroute.Packet

	statsErr error
}

func (*rig) Route(netip.Addr) (mroute.RPF, error) {
	return mroute.RPF{NextHops: []mroute.NextHop{{IfIndex: up, Gateway: upstream}}}, nil
}

func (*rig) SourceFor(netip.Addr) netip.Addr { return netip.Addr{} }

func (g *rig) Stats(mroute.Flow) (mroute.Stats, error) { return mroute.Stats{}, g.statsErr }

func parse(t *testing.T, text string) *config.Config {
	cfg, _, err := config.Parse("test.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func linkOf(index mroute.IfIndex) mroute.Link {
	return mroute.Link{
		Index: index, Name: map[mroute.IfIndex]string{up: "up", down: "down"}[index], MTU: 1500, Up: true,
		Addrs: []netip.Prefix{netip.PrefixFrom(global, 64), netip.PrefixFrom(me, 64)},
	}
}

// newRig starts a router that knows its upstream neighbor.
func newRig(t *testing.T, text string) *rig {
	g := &rig{T: t, now: timer.Time(time.Hour)}
	g.r = must.Value(New(parse(t, text), g, rand.New(rand.NewPCG(1, 2))))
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

func (g *rig) setLink(l mroute.Link) { g.step(func() { g.r.SetLink(l, false) }) }

func (g *rig) receive(p mroute.Packet) { g.step(func() { g.r.ReceivePIM(p) }) }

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

func packet(index mroute.IfIndex, from, to netip.Addr, msg wire.Message) mroute.Packet {
	return mroute.Packet{IfIndex: index, Src: from, Dst: to, HopLimit: 1, Payload: must.Value(msg.Append(nil, from, to))}
}

func fromHost(m mldwire.Message) mroute.Packet {
	return must.Value(mldwire.Packet(down, m, addr("fe80::9"), mldwire.AllMLDv2Routers))
}

func reportOf(kind mldwire.RecordType, group netip.Addr, sources ...netip.Addr) mroute.Packet {
	return fromHost(&mldwire.Report{Records: []mldwire.Record{{Type: kind, Group: group, Sources: sources}}})
}

func hello(index mroute.IfIndex, from netip.Addr) mroute.Packet {
	return packet(index, from, wire.AllPIMRouters, &wire.Hello{Holdtime: wire.HoldForever, HasHoldtime: true})
}

var joinSG = &wire.JoinPrune{
	Upstream: me, Holdtime: 210, Groups: []wire.GroupSet{{Group: netip.PrefixFrom(group, 128), Joins: []wire.Source{{Addr: source}}}},
}

func join(from netip.Addr) mroute.Packet { return packet(down, from, wire.AllPIMRouters, joinSG) }

// edited returns a packet with another payload, and the checksum for it.
func edited(p mroute.Packet, edit func([]byte) []byte) mroute.Packet {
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
