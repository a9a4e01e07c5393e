package pim

import (
	"bytes"
	"testing"
	"time"

	"pimd/pim/wire"
)

var sourceIsLocal = routes("S", 0, 256, onLink(src))

func stop(w *world) { w.registerStop("RP", "S") }

// Each event is followed by a packet, which shows where the tunnel leads. The Register-Stop Timer is 85 s.
func TestSection4_4_1_Figure1(t *testing.T) {
	const (
		tunnel = "J src> punt; Register(S,G) #1 to RP"
		probe  = "JP src>; Null-Register(S,G) to RP"
	)
	otherDR := func(w *world) { w.hello("sHigh") }
	events := map[string]script{
		"RST expires":            after(75),
		"RST expires, the probe": after(4),
		"CouldRegister":          func(w *world) { w.goodbye("sHigh") },
		"not CouldRegister":      otherDR,
		"Register-Stop":          stop,
		"Register-Stop, (*,G)":   func(w *world) { w.registerStop("RP", "*") },
		"Register-Stop, of S2":   func(w *world) { w.registerStop("RP", "S2") },
		"RP changed":             func(w *world) { w.configure(staticRP("RP2")) },
		"RP changed, to none":    func(w *world) { w.configure(noRP) },
	}
	for name, event := range events {
		events[name] = all(event, arrives(src))
	}
	figure{
		start:    all(sourceIsLocal, streams(src)),
		states:   map[string]script{"NI": otherDR, "J": nothing, "JP": all(stop, after(86)), "P": all(stop, after(10))},
		events:   events,
		state:    func(w *world) string { return abbreviations[w.row("S").Register] },
		messages: ".",
		rows:     []string{"NI", "J", "JP", "P"},
		columns:  []string{"RST expires", "CouldRegister", "not CouldRegister", "Register-Stop", "RP changed"},
	}.run(t, []cell{
		{"NI", "RST expires", "NI src>", ""},
		{"NI", "CouldRegister", tunnel, ""},
		{"NI", "not CouldRegister", "NI src>", ""},
		{"NI", "Register-Stop", "NI src>", ""},
		{"NI", "RP changed", "NI src>", ""},

		{"J", "RST expires", tunnel, ""},
		{"J", "CouldRegister", tunnel, ""},
		{"J", "not CouldRegister", "NI src>", ""},
		{"J", "Register-Stop", "P src>", "85s: " + probe},
		{"J", "Register-Stop, (*,G)", "P src>", "85s: " + probe},
		{"J", "Register-Stop, of S2", tunnel, ""},
		{"J", "RP changed", tunnel + "2", ""},
		{"J", "RP changed, to none", "NI src>", ""},

		{"JP", "RST expires, the probe", tunnel, ""},
		{"JP", "CouldRegister", "JP src>", "4s: J src> punt"},
		{"JP", "not CouldRegister", "NI src>", ""},
		{"JP", "Register-Stop", "P src>", "85s: " + probe},
		{"JP", "RP changed", tunnel + "2", ""},

		{"P", "RST expires", probe, "5s: J src> punt"},
		{"P", "CouldRegister", "P src>", "75s: " + probe},
		{"P", "not CouldRegister", "NI src>", ""},
		{"P", "Register-Stop", "P src>", "75s: " + probe},
		{"P", "RP changed", tunnel + "2", ""},
	})
}

func TestSection4_4_1_Encapsulation(t *testing.T) {
	w := newWorld(t)
	sourceIsLocal(w)
	packet := datagram(flowOf("S", "G"), 1)
	packet[0], packet[1] = 0x6b, 0x90 // traffic class 0xb9
	want := bytes.Clone(packet)
	want[7]--
	w.arrive(src, flowOf("S", "G"), packet)
	equal(t, "inner packet", string(sentOf[*wire.Register](w)[0].Packet), string(want))
	equal(t, "outer class", w.packets[0].TrafficClass, 0xb9)
	equal(t, "outer source", w.packets[0].Src, addr("2001:db8:5::1"))
	w.expect("Register(S,G) #1 to RP")

	packet[7] = 1
	w.arrive(src, flowOf("S", "G"), packet)
	w.expect()
	w.expectCount(hopLimitExceeded, 1)
}

func TestSection4_4_1_ALinkWithoutAGlobalAddress(t *testing.T) {
	w := newWorld(t)
	w.route("S", 0, 256, onLink(hosts))
	w.data(hosts, 1)
	equal(t, "outer source", w.packets[0].Src, addr("loopback"))
}

func TestSection4_4_1_AWildcardStopSparesLaterSources(t *testing.T) {
	w := newWorld(t)
	all(sourceIsLocal, arrives(src))(w)
	w.registerStop("RP", "*")
	w.forget()
	w.data(src, 2)
	w.arrive(src, flowOf("S2", "G"), datagram(flowOf("S2", "G"), 3))
	w.expect("Register(S2,G) #3 to RP")
}

func TestSection4_4_1_RegistersEndWithTheKeepaliveTimer(t *testing.T) {
	w := newWorld(t)
	all(sourceIsLocal, arrives(src))(w)
	took, _ := w.waitUntil(time.Hour, func() bool { return w.row("S").Register == "" })
	equal(t, "time in Join", took, 210*time.Second)
	w.expectEntry("none")
}

func TestSection6_2_TheDR(t *testing.T) {
	w := newWorld(t)
	w.data(src, 1)
	w.expect() // S is not on the subnet
	sourceIsLocal(w)
	w.data(hosts, 2)
	w.expect() // nor on this one
	w.data(src, 3)
	w.registerStop("RP2", "S")
	w.data(src, 4)
	w.expect("Register(S,G) #3 to RP", "Register(S,G) #4 to RP")
	w.expectCount(stopNotFromRP, 1)
}
