package pim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

// Messages are written as the RFC writes them, both those that neighbors send and those that tests expect.

// longHold is a holdtime that outlasts any test.
const longHold = 1000

func packetOf(index mroute.IfIndex, from, to netip.Addr, msg wire.Message) mroute.Packet {
	return mroute.Packet{IfIndex: index, Src: from, Dst: to, HopLimit: 60, Payload: must.Value(msg.Append(nil, from, to))}
}

// receive skips the checks on the sender, which need not have said Hello.
func (w *world) receive(p mroute.Packet) {
	w.Helper()
	kind, err := wire.Check(p.Src, p.Dst, p.Payload)
	if err != nil {
		w.Fatal(err)
	}
	w.step(func() { w.r.dispatch(kind, p) })
	w.expectCount(malformed, 0)
}

func (w *world) multicast(from string, msg wire.Message) {
	w.Helper()
	w.receive(packetOf(linkOf[from[0]], addr(from), wire.AllPIMRouters, msg))
}

// hello is, unless changed, that of a neighbor that never times out.
func (w *world) hello(from string, changes ...func(*wire.Hello)) {
	h := &wire.Hello{
		Holdtime: wire.HoldForever, HasHoldtime: true, DRPriority: 1, HasDRPriority: true, GenerationID: 1, HasGenerationID: true,
	}
	for _, change := range changes {
		change(h)
	}
	w.multicast(from, h)
}

func holding(seconds uint16) func(*wire.Hello) { return func(h *wire.Hello) { h.Holdtime = seconds } }

func restarted(h *wire.Hello) { h.GenerationID++ }

func (w *world) goodbye(from ...string) {
	for _, n := range from {
		w.hello(n, holding(0))
	}
}

// joinPrune sends entries such as "Join(*,G) Prune(S,G,rpt)". "Join(*,G,RP2)" names another RP.
func (w *world) joinPrune(from, to string, hold uint16, entries string) {
	w.Helper()
	msg := &wire.JoinPrune{Upstream: addr(to), Holdtime: hold}
	for entry := range strings.FieldsSeq(entries) {
		verb, rest, _ := strings.Cut(strings.TrimSuffix(entry, ")"), "(")
		args := strings.Split(rest, ",")
		source := wire.Source{Addr: addr(args[0]), RPT: len(args) == 3}
		if args[0] == "*" {
			source = wire.Source{Addr: addr(append(args, "RP")[2]), Wildcard: true, RPT: true}
		}
		if group := netip.PrefixFrom(addr(args[1]), 128); len(msg.Groups) == 0 || msg.Groups[len(msg.Groups)-1].Group != group {
			msg.Groups = append(msg.Groups, wire.GroupSet{Group: group})
		}
		if set := &msg.Groups[len(msg.Groups)-1]; verb == "Join" {
			set.Joins = append(set.Joins, source)
		} else {
			set.Prunes = append(set.Prunes, source)
		}
	}
	w.multicast(from, msg)
}

// tell sends the router entries that last.
func (w *world) tell(from, entries string) { w.joinPrune(from, "me", longHold, entries) }

func (w *world) assertSG(from string, preference, metric uint32) {
	w.multicast(from, &wire.Assert{Group: addr("G"), Source: addr("S"), Preference: preference, Metric: metric})
}

// assertRPT sends an Assert(*,G) that names a source, or "*".
func (w *world) assertRPT(from, source string, preference, metric uint32) {
	w.multicast(from, &wire.Assert{Group: addr("G"), Source: addr(source), RPT: true, Preference: preference, Metric: metric})
}

func (w *world) assertCancel(from, source string) { w.assertRPT(from, source, 1<<31-1, 1<<32-1) }

// registerOf is a Register of a packet of the flow, or for number 0 a Null-Register.
func registerOf(from, to string, flow mroute.Flow, number int) mroute.Packet {
	msg := &wire.Register{Null: number == 0, Source: flow.Source, Group: flow.Group, Packet: datagram(flow, number)}
	return packetOf(src, addr(from), addr(to), msg)
}

func (w *world) register(number int) { w.receive(registerOf("DR", "RP", flowOf("S", "G"), number)) }

func (w *world) registerStop(from, source string) {
	w.receive(packetOf(up, addr(from), addr("loopback"), &wire.RegisterStop{Group: addr("G"), Source: addr(source)}))
}

// carryOut does what the daemon would with a step's output.
func (w *world) carryOut(out Output) {
	w.Helper()
	for _, c := range out.Changes {
		if w.kernel.apply(c); !c.Delete && (slices.Contains(c.Out, c.In) || !slices.IsSorted(c.Out)) {
			w.Errorf("bad entry %+v", c)
		}
	}
	for _, d := range out.Data {
		w.logData(d.Packet, d.Out)
		equal(w, "hop limit of a relayed packet", d.Packet[7], dataHopLimit-1)
	}
	for _, p := range out.PIM {
		w.packets = append(w.packets, p)
		if text := w.describe(p); w.showHellos || !strings.HasPrefix(text, "Hello") {
			w.log = append(w.log, text)
		}
	}
}

func (w *world) decode(p mroute.Packet) wire.Message {
	kind, err := wire.Check(p.Src, p.Dst, p.Payload)
	if err != nil {
		w.Fatal(err)
	}
	msg := wire.New(kind)
	if err := msg.Decode(p.Payload); err != nil {
		w.Fatal(err)
	}
	unicast := kind == wire.TypeRegister || kind == wire.TypeRegisterStop
	if unicast && (p.IfIndex != 0 || !p.Src.IsGlobalUnicast()) ||
		!unicast && (p.Dst != wire.AllPIMRouters || !p.Src.IsLinkLocalUnicast() || len(p.Payload)+40 > w.links[p.IfIndex].MTU) {
		w.Errorf("%v of %d bytes from %v to %v on %d", kind, len(p.Payload), p.Src, p.Dst, p.IfIndex)
	}
	return msg
}

// sentOf returns the messages of one type among those that expect has not yet seen.
func sentOf[M wire.Message](w *world) (list []M) {
	for _, p := range w.packets {
		if msg, ok := w.decode(p).(M); ok {
			list = append(list, msg)
		}
	}
	return list
}

func pair(source, group netip.Addr) string { return "(" + nameOf(source) + "," + nameOf(group) + ")" }

func (w *world) describe(p mroute.Packet) string {
	switch m := w.decode(p).(type) {
	case *wire.Hello:
		return fmt.Sprintf("Hello %d from %s on %s", m.Holdtime, nameOf(p.Src), linkNames[p.IfIndex])
	case *wire.JoinPrune:
		if to := nameOf(m.Upstream); linkOf[to[0]] != p.IfIndex {
			return describeEntries(m) + "to " + to + " on " + linkNames[p.IfIndex]
		}
		return describeEntries(m) + "to " + nameOf(m.Upstream)
	case *wire.Assert:
		return describeAssert(m) + " on " + linkNames[p.IfIndex]
	case *wire.Register:
		if m.Null {
			return "Null-Register" + pair(m.Source, m.Group) + " to " + nameOf(p.Dst)
		}
		return fmt.Sprintf("Register%s #%d to %s", pair(m.Source, m.Group), numberOf(m.Packet), nameOf(p.Dst))
	case *wire.RegisterStop:
		return "Register-Stop" + pair(m.Source, m.Group) + " to " + nameOf(p.Dst)
	}
	return "unexpected message"
}

func describeEntries(m *wire.JoinPrune) string {
	var text strings.Builder
	for _, set := range m.Groups {
		for i, s := range slices.Concat(set.Joins, set.Prunes) {
			verb, source, more := "Prune", nameOf(s.Addr), ""
			if i < len(set.Joins) {
				verb = "Join"
			}
			switch {
			case s.Wildcard && s.RPT:
				source, more = "*", strings.TrimSuffix(","+source, ",RP")
			case s.RPT:
				more = ",rpt"
			}
			fmt.Fprintf(&text, "%s(%s,%s%s) ", verb, source, nameOf(set.Group.Addr()), more)
		}
	}
	return text.String()
}

func describeAssert(m *wire.Assert) string {
	switch {
	case m.RPT && m.Preference == 1<<31-1 && m.Metric == 1<<32-1:
		return "AssertCancel" + pair(m.Source, m.Group)
	case m.RPT:
		return fmt.Sprintf("Assert%s rpt %d/%d", pair(m.Source, m.Group), m.Preference, m.Metric)
	}
	return fmt.Sprintf("Assert%s %d/%d", pair(m.Source, m.Group), m.Preference, m.Metric)
}

func (w *world) forget() { w.log, w.packets = nil, nil }

// expect checks all that was sent since the last call.
func (w *world) expect(want ...string) {
	w.Helper()
	if !slices.Equal(w.log, want) {
		w.Errorf("sent %q, want %q", w.log, want)
	}
	w.forget()
}

// expectAfter checks that nothing is sent for exactly d, and then what is.
func (w *world) expectAfter(d time.Duration, want ...string) {
	w.Helper()
	w.expect()
	took, _ := w.waitUntil(d, func() bool { return len(w.log) > 0 })
	equal(w, "silence", took, d)
	w.expect(want...)
}

func (w *world) expectCount(c *report.Counter, want uint64) {
	w.Helper()
	equal(w, c.Name, w.rec.Tally(c).Value, want)
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func (w *world) pimEnabled(index mroute.IfIndex) bool {
	return w.r.links[index] != nil && w.r.links[index].pimEnabled()
}

func (w *world) accepts(index mroute.IfIndex, from netip.Addr) bool {
	return w.pimEnabled(index) && w.r.links[index].accepts(from, wire.TypeAssert)
}
