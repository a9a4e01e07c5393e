package sim

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/checksum"
	"pimd/internal/router"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

const (
	fuzzRoutes    = 12
	fuzzNeighbors = 3
)

// FuzzEvents lets its input choose what happens to the routers of a small
// domain. None may panic or pass its limits, and each must end with nothing.
func FuzzEvents(f *testing.F) {
	fuzzScripts(f, func(t *testing.T, script []byte) {
		z := newFuzzer(t, script)
		z.play(t, z.act)
	})
}

func fuzzScripts(f *testing.F, run func(*testing.T, []byte)) {
	for seed := range byte(200) {
		f.Add(randomScript(seed))
	}
	f.Fuzz(func(t *testing.T, script []byte) { run(t, script[:min(len(script), 4096)]) })
}

func randomScript(seed byte) []byte {
	script := make([]byte, 1500)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(script) // it never fails
	return script
}

func newFuzzer(t *testing.T, script []byte) *fuzzer {
	z := &fuzzer{script: script}
	z.story = newStory(t, choose(z, planes...), "src: S first\n lan: first rp last H\n side: rp last\n dst: last I")
	z.groups = []netip.Addr{z.G, z.G, z.G, ssmGroup, address(1, 0xff05), embeddedGroup(z.nodes[0].addresses[0], 1), address(1, 0xff02)}
	for _, r := range z.nodes {
		r.cfg.Limits.Routes, r.cfg.Limits.NeighborsPerInterface = fuzzRoutes, fuzzNeighbors
		r.busy = choose(z, 0, 5*time.Millisecond)
	}
	return z
}

// play acts until the script is used up.
func (z *fuzzer) play(t *testing.T, act func()) {
	z.begin()
	for len(z.script) > 0 && len(z.faults) == 0 {
		act()
	}
	z.finish()
	for _, fault := range z.faults {
		t.Error(fault)
	}
}

type fuzzer struct {
	*story
	script  []byte
	groups  []netip.Addr
	lasting bool // a message may have asked for state that outlasts the test
}

func (z *fuzzer) next() (b byte) {
	if len(z.script) > 0 {
		b, z.script = z.script[0], z.script[1:]
	}
	return b
}

func choose[T any](z *fuzzer, among ...T) T { return among[int(z.next())%len(among)] }

func (z *fuzzer) flag() bool { return z.next()&1 == 1 }

func (z *fuzzer) anyGroup() netip.Addr { return choose(z, z.groups...) }

func (z *fuzzer) unicast() netip.Addr {
	s, rp := z.host("S").addr, address(1, 0x2001, 0xdb8, z.node("rp").id+1)
	return choose(z, s, s, s, rp, rp, z.host("H").addr, z.host("I").addr, z.ports[0].global, anycastRP, z.ports[0].linkLocal, netip.IPv6Unspecified())
}

// router returns the address of one on a link, which may not exist.
func (z *fuzzer) router() netip.Addr { return address(1+int(z.next()%5), 0xfe80) }

func (z *fuzzer) holdtime() uint16 {
	hold := choose[uint16](z, 0, 1, 10, 105, 210, 210, 210, 210)
	if z.next() == 0xff {
		hold, z.lasting = wire.HoldForever, true
	}
	return hold
}

func (z *fuzzer) act() {
	p := choose(z, z.ports...)
	choose(z, z.forgePIM, z.forgePIM, z.forgePIM, z.forgePIM, z.forgeMLD, z.forgeUpcall, z.sendPacket, z.sendPacket,
		z.wait, z.wait, z.changeMachine, z.changeConfig)(p)
	for _, r := range z.nodes {
		if s := r.core.Status(); s.Routes > fuzzRoutes || s.Entries > s.Routes || s.Neighbors > fuzzNeighbors*len(r.ports) {
			z.fault("%s has passed a limit: %+v", r.name, s)
		}
	}
}

func (z *fuzzer) wait(*port) {
	z.run(choose(z, time.Millisecond, 10*time.Millisecond, time.Second, 4*time.Second, 70*time.Second))
}

func (z *fuzzer) packet() datagram {
	st := stream{host: choose(z, z.hosts...), flow: mroute.Flow{Source: z.unicast(), Group: z.anyGroup()}, identical: z.flag()}
	return datagram{st.next(), choose[uint8](z, 64, 64, 2, 1)}
}

func (z *fuzzer) sendPacket(p *port) {
	if d := z.packet(); d.flow.Routable() {
		p.link.sendData(nil, d)
	}
}

func (z *fuzzer) forgeUpcall(p *port) {
	d := z.packet()
	p.node.plane.upcall(mroute.Upcall{
		Kind: mroute.UpcallKind(z.next() % 7), Flow: d.flow, In: choose(z, p.index, p.index, 0, 99),
		Packet: choose(z, d.bytes(), nil, d.bytes()[:20]),
	})
}

func (z *fuzzer) forgePIM(p *port) {
	packet := mroute.Packet{IfIndex: p.index, Src: z.router(), Dst: wire.AllPIMRouters, HopLimit: 1}
	msg := choose(z, z.hello, z.joinPrune, z.joinPrune, z.joinPrune, z.assert, z.assert, z.register, z.registerStop, z.bootstrap)(p)
	switch msg.(type) {
	case *wire.Register, *wire.RegisterStop:
		packet.Src, packet.Dst = z.unicast(), z.unicast()
	}
	packet.Payload = must.Value(msg.Append(nil, packet.Src, packet.Dst))
	p.node.receivePIM(z.garble(packet, wire.Protocol))
}

// garble now and then changes a byte and cuts the end off, and mends the checksum.
func (z *fuzzer) garble(p mroute.Packet, protocol uint8) mroute.Packet {
	if z.next() < 0xf0 {
		return p
	}
	z.lasting = true
	b := p.Payload
	b[int(z.next())%len(b)] = z.next()
	p.Payload = b[:max(4, len(b)-choose(z, 0, 0, 1, 7))]
	b[2], b[3] = 0, 0
	binary.BigEndian.PutUint16(b[2:], checksum.Pseudo(p.Src, p.Dst, protocol, p.Payload))
	return p
}

func (z *fuzzer) hello(*port) wire.Message {
	return &wire.Hello{
		Holdtime: z.holdtime(), HasHoldtime: true, DRPriority: uint32(z.next() % 3), HasDRPriority: z.flag(),
		GenerationID: uint32(z.next() % 2), HasGenerationID: true, HasLANPruneDelay: z.flag(),
		Addresses: []netip.Addr{z.unicast(), z.router()},
	}
}

func (z *fuzzer) joinPrune(p *port) wire.Message {
	sources := func() (list []wire.Source) {
		for range z.next() % 3 {
			s := choose(z, wire.Source{}, wire.Source{RPT: true}, wire.Source{RPT: true, Wildcard: true})
			s.Addr = z.unicast()
			list = append(list, s)
		}
		return list
	}
	return &wire.JoinPrune{
		Upstream: choose(z, p.linkLocal, z.router()), Holdtime: z.holdtime(),
		Groups: []wire.GroupSet{{Group: netip.PrefixFrom(z.anyGroup(), 128), Joins: sources(), Prunes: sources()}},
	}
}

func (z *fuzzer) assert(*port) wire.Message {
	return &wire.Assert{
		Group: z.anyGroup(), Source: z.unicast(), RPT: z.flag(),
		Preference: choose[uint32](z, 0, 110, 1<<31-1), Metric: choose[uint32](z, 0, 1, 5, 1<<32-1),
	}
}

func (z *fuzzer) register(*port) wire.Message {
	d := z.packet()
	return &wire.Register{Null: z.flag(), Source: d.flow.Source, Group: d.flow.Group, Packet: d.bytes()}
}

func (z *fuzzer) registerStop(*port) wire.Message {
	return &wire.RegisterStop{Group: z.anyGroup(), Source: z.unicast()}
}

func (z *fuzzer) bootstrap(*port) wire.Message {
	return &wire.Bootstrap{BSR: z.unicast(), Priority: z.next(), NoForward: z.flag(), Ranges: []wire.BootstrapRange{{
		GroupRange: wire.GroupRange{Prefix: netip.PrefixFrom(z.anyGroup(), 16).Masked()},
		RPCount:    1, RPs: []wire.BootstrapRP{{Addr: z.unicast(), Holdtime: z.holdtime()}},
	}}}
}

func (z *fuzzer) forgeMLD(p *port) {
	group, sources := z.anyGroup(), []netip.Addr{z.unicast(), z.unicast()}[:z.next()%3]
	report := &mldwire.Report{Records: []mldwire.Record{{Type: mldwire.RecordType(z.next() % 8), Group: group, Sources: sources}}}
	msg := choose[mldwire.Message](z, report, report, report, &mldwire.ReportV1{Group: group}, &mldwire.Done{Group: group},
		&mldwire.Query{Group: group, Sources: sources})
	p.node.receiveMLD(z.garble(must.Value(mldwire.Packet(p.index, msg, z.router(), group)), mldwire.Protocol))
}

func (z *fuzzer) changeMachine(p *port) {
	switch r := p.node; z.next() % 6 {
	case 0:
		p.plug(p.unplugged)
	case 1:
		p.cost = 1 + uint32(z.next()%4)
		z.reroute()
	case 2:
		r.handle(func(core *router.Router) { core.RemoveLink(p.index) })
		r.handle(p.tell)
	case 3:
		r.setAddresses([]netip.Addr{address(1, 0x2001, 0xdb8, r.id+1), anycastRP}[:z.next()%3]...)
	case 4:
		p.linkLocal = z.router()
		r.handle(p.tell)
	default:
		r.detach()
		r.start()
	}
}

func (z *fuzzer) list(of netip.Addr) config.PrefixList {
	return choose(z, config.PrefixList{}, config.PrefixList{}, config.PrefixList{}, config.NewPrefixList(config.PrefixRule{Prefix: netip.PrefixFrom(of, 128), Deny: true}))
}

func (z *fuzzer) changeConfig(p *port) {
	cfg, i := *p.node.cfg, config.DefaultInterface(p.link.name)
	switch z.next() % 5 {
	case 0:
		i.PIM, i.MLD, i.Passive, i.BoundaryScope = z.flag(), z.flag(), z.flag(), choose[uint8](z, 0, 0, 5, 14)
	case 1:
		i.JoinGroups, i.MLDGroups, i.Neighbors = z.list(z.G), z.list(z.G), z.list(z.router())
		i.JoinSources, i.MLDSources = z.list(z.unicast()), z.list(z.unicast())
	case 2:
		i.StaticJoins = []mroute.Flow{{Group: z.G, Source: choose(z, netip.Addr{}, z.host("S").addr)}}
	case 3:
		own := address(1, 0x2001, 0xdb8, p.node.id+1)
		cfg.RP.Enabled, cfg.RP.Addresses, cfg.RP.Sources = z.flag(), []netip.Addr{own, anycastRP}, z.list(z.unicast())
		cfg.RP.Anycast = choose(z, config.Anycast{}, config.Anycast{Local: own, Peers: []netip.Addr{z.ports[0].global}})
		if cfg.RP.Anycast.Local.IsValid() {
			cfg.RP.Addresses = cfg.RP.Addresses[1:]
		}
	default:
		cfg.SPT.Groups, cfg.EmbeddedRP.Groups, cfg.SSM.Groups = z.list(z.G), z.list(z.G), z.list(ssmGroup)
		if cfg.SSM.Groups.IsSet() {
			cfg.SSM.Groups = config.NewPrefixList(append(cfg.SSM.Groups.Rules(), config.PrefixRule{Prefix: netip.MustParsePrefix("ff00::/8")})...)
		}
		cfg.StaticRPs = []config.StaticRP{{Address: choose(z, anycastRP, z.ports[0].global), Groups: []netip.Prefix{netip.MustParsePrefix("ff05::/16")}}}
	}
	cfg.Interfaces = []config.Interface{i, config.DefaultInterface("*")}
	if cfg.Validate() == nil { // as for a file, which may have a multicast source in a list
		p.node.reload(&cfg)
	}
}

// finish lets all state run out. What was asked for without end goes with its link.
func (z *fuzzer) finish() {
	for _, r := range z.nodes {
		cfg := *r.cfg
		cfg.Interfaces = []config.Interface{config.DefaultInterface("*")}
		r.reload(&cfg)
	}
	for _, p := range z.ports {
		if z.lasting {
			p.plug(false)
		}
	}
	z.run(time.Second)
	z.drain(3 * drainTime)
}
