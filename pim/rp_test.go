package pim

import (
	"encoding/binary"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/pim/wire"
)

const stopped = "Register-Stop(S,G) to DR"

func TestSection4_4_2_Registers(t *testing.T) {
	wanted := listens(hosts, "*")
	onSPT := all(wanted, func(w *world) { w.register(1) }, arrives(src), after(2))
	for name, c := range map[string]struct {
		state  script
		number int
		sent   []string
	}{
		"no receiver":              {nothing, 2, []string{stopped}},
		"no receiver, null":        {nothing, 0, []string{stopped}},
		"a receiver":               {wanted, 2, []string{"#2 on hosts", "Join(S,G) to s1"}},
		"a receiver, null":         {wanted, 0, []string{"Join(S,G) to s1"}},
		"a receiver of S alone":    {listens(hosts, "S"), 2, nil},
		"a receiver of all but S":  {func(w *world) { w.listenExcept(hosts) }, 2, []string{stopped}},
		"no route to the source":   {all(routes("S", 0, 0), wanted), 2, []string{"#2 on hosts"}},
		"on the source tree":       {onSPT, 2, []string{stopped}},
		"on the source tree, null": {onSPT, 0, []string{stopped}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.becomeRP()
			c.state(w)
			w.forget()
			w.register(c.number)
			w.expect(c.sent...)
			equal(t, "Keepalive Timer", w.row("S").Keepalive, 210*time.Second)
		})
	}
}

func TestSection4_4_2_Erratum5342(t *testing.T) {
	for keepalive, want := range map[time.Duration]time.Duration{210 * time.Second: 210 * time.Second, 100 * time.Second: 185 * time.Second} {
		w := newWorld(t)
		w.becomeRP(func(c *config.Config) { c.Timers.Keepalive = keepalive })
		w.register(1)
		equal(t, "source of the Register-Stop", w.packets[0].Src, addr("RP"))
		took, _ := w.waitUntil(time.Hour, func() bool { return w.r.Totals().Routes == 0 })
		equal(t, "life of the state", took, want)
	}
}

func TestSection4_4_2_ALateReceiverJoinsAStoppedSourceAtOnce(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	w.register(1)
	w.wait(30 * time.Second)
	w.tell("d1", "Join(*,G)")
	w.data(src, 2)
	w.expect(stopped, "Join(S,G) to s1", "#2 on down")
	w.expectEntry("src>down")
}

// A Register that was too big for the path is sent again, after the Null-Register that followed it.
func TestARegisterThatItsAnnouncementOvertookIsForwarded(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	w.listen(hosts, "*", "G")
	flow := flowOf("S", "G")
	large := func(number int) []byte {
		packet := append(datagram(flow, number), make([]byte, 1396)...)
		binary.BigEndian.PutUint16(packet[4:], 1400)
		return packet
	}
	register := func(number int) {
		w.receive(packetOf(src, addr("DR"), addr("RP"), &wire.Register{Source: flow.Source, Group: flow.Group, Packet: large(number)}))
	}
	w.register(0)
	w.arrive(src, flow, large(2))
	w.forget()
	register(1)
	w.expect("#1 on hosts")
	register(2)
	w.expect(stopped)
	w.expectEntry("src>hosts")
}

func TestSection4_4_2_And_6_2_Refusals(t *testing.T) {
	for name, c := range map[string]struct {
		option  func(*config.Config)
		to      string
		counter *report.Counter
		sent    []string
	}{
		"not our address":    {actsAsRP, "RP2", badRegister, nil},
		"not the RP address": {actsAsRP, "loopback", notOurGroup, []string{stopped}},
		"another RP's group": {staticRP("RP2"), "RP", notOurGroup, []string{stopped}},
		"role off":           {func(c *config.Config) { c.RP.Enabled = false }, "RP", roleOff, []string{stopped}},
		"rp.groups":          {func(c *config.Config) { c.RP.Groups = except("G") }, "RP", groupRefused, []string{stopped}},
		"rp.sources":         {func(c *config.Config) { c.RP.Sources = except("S") }, "RP", sourceRefused, []string{stopped}},
		"rp.register_from":   {func(c *config.Config) { c.RP.RegisterFrom = except("DR") }, "RP", routerRefused, []string{stopped}},
		"boundary":           {on(src, func(i *config.Interface) { i.BoundaryScope = 14 }), "RP", registerBounded, []string{stopped}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.becomeRP(c.option)
			w.listen(hosts, "*", "G")
			w.forget()
			w.receive(registerOf("DR", c.to, flowOf("S", "G"), 1))
			w.expect(c.sent...)
			w.expectCount(c.counter, 1)
			equal(t, "sources", w.r.tib.sources.Len(), 0)
		})
	}
}

func TestSection4_4_2_ECN(t *testing.T) {
	for _, c := range []struct{ inner, outer, want uint8 }{
		{0b10, 0b11, 0b11}, {0b01, 0b11, 0b11}, {0b00, 0b11, 0b00}, {0b10, 0b00, 0b10}, {0b10, 0b1011_1001, 0b10},
	} {
		w := newWorld(t)
		w.becomeRP()
		w.listen(hosts, "*", "G")
		p := registerOf("DR", "RP", flowOf("S", "G"), 1)
		p.TrafficClass, p.Payload[8+1] = c.outer, c.inner<<4
		w.step(func() {
			equal(t, "error", w.r.role.receiveRegister(p), nil)
			equal(t, "class", trafficClass(w.r.outbox.Data[0].Packet), c.want)
		})
	}
}

func TestAnRPAddressWithoutTheRoleRootsNoTree(t *testing.T) {
	w := newWorld(t)
	w.own("RP")
	all(sourceIsLocal, says("d1", "me", longHold, "Join(*,G)"), listens(hosts, "*"), streams(src))(w)
	w.expect("#0 on hosts") // a source next door needs no RP
	w.expectCount(roleOff, 1)
	w.configure(actsAsRP)
	w.tell("d1", "Join(*,G)")
	w.data(src, 1)
	w.expect("#1 on down,hosts")
}

func TestRFC4610_RegistersAreCopiedToPeers(t *testing.T) {
	w := newWorld(t)
	w.becomeRP(anycast)
	w.register(1)
	for _, p := range w.packets {
		equal(t, "source", p.Src, addr("loopback"))
		equal(t, "hop limit", p.HopLimit, 60)
	}
	w.expect("Register(S,G) #1 to peer1", "Register(S,G) #1 to peer2")
	w.register(0) // as follows a large packet, before the peers could join
	w.expect("Null-Register(S,G) to peer1", "Null-Register(S,G) to peer2")
	w.wait(time.Second)
	w.register(0)
	w.expect("Null-Register(S,G) to peer1", "Null-Register(S,G) to peer2", stopped)
}

func TestRFC4610_AProbeIsStoppedAtOnce(t *testing.T) {
	w := newWorld(t)
	w.becomeRP(anycast)
	w.register(0)
	w.expect("Null-Register(S,G) to peer1", "Null-Register(S,G) to peer2", stopped)
}

// Another router is the DR, and its Register is read before the packet that it carries.
func TestAnRPOnTheSourcesLinkForwardsEachPacketOnce(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	w.hello("sHigh")
	all(sourceIsLocal, listens(hosts, "*"), says("s1", "me", longHold, "Join(*,G)"))(w)
	w.forget()
	w.register(1)
	w.expect("#1 on hosts")
	w.data(src, 1)
	w.data(src, 2)
	w.register(2)
	w.expect("#2 on hosts", stopped)
	w.expectEntry("src>hosts")
}

func TestRFC4610_CopiesAreNotCopied(t *testing.T) {
	w := newWorld(t)
	w.becomeRP(anycast)
	w.receive(registerOf("peer1", "loopback", flowOf("S", "G"), 1))
	w.expect("Register-Stop(S,G) to peer1")
	w.listen(hosts, "*", "G")
	w.receive(registerOf("peer1", "loopback", flowOf("S", "G"), 2))
	w.expect("Join(S,G) to s1", "#2 on hosts")
	w.receive(registerOf("2001:db8:aa::4", "loopback", flowOf("S", "G"), 3))
	w.expect("Register-Stop(S,G) to 2001:db8:aa::4")
}

func TestRFC4610_TheDRIsStoppedOnceThePeersAreServed(t *testing.T) {
	stops := func(peer string) script { return func(w *world) { w.registerStop(peer, "S") } }
	for name, c := range map[string]struct {
		script script
		stops  uint64
	}{
		"one peer, twice": {all(stops("peer1"), stops("peer1")), 0},
		"both peers":      {all(stops("peer1"), stops("peer2")), 1},
		"a silent second": {after(1), 1},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.becomeRP(anycast)
			w.register(1)
			c.script(w)
			w.register(2)
			w.expectCount(registerStopsSent, c.stops)
		})
	}
}

func TestRFC4610_AMemberRegistersItsOwnSources(t *testing.T) {
	w := newWorld(t)
	w.becomeRP(anycast)
	all(sourceIsLocal, streams(src), after(1), arrives(src))(w)
	w.expect("Register(S,G) #0 to peer1", "Register(S,G) #0 to peer2", "Register(S,G) #1 to peer1", "Register(S,G) #1 to peer2")
	w.expectAfter(85*time.Second, "Null-Register(S,G) to peer1", "Null-Register(S,G) to peer2")
	w.expectEntry("src>")
}

func TestAnRPThatIsTheDRSendsNoRegister(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	all(sourceIsLocal, listens(hosts, "*"), arrives(src))(w)
	w.expect("#1 on hosts")
	w.expectEntry("src>hosts")
}
