package pim

import (
	"testing"
	"time"

	"pimd/mroute"
	"pimd/pim/wire"
)

// OURS is our Assert, and FLOWS and YIELDS the entry with and without the contested LAN.
// An Assert upstream is passed on, which makes us the winner there.
var assertCells = []cell{
	{"NI", "Inferior Assert", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
	{"NI", "Inferior Assert, by its address", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
	{"NI", "Inferior Assert, by its preference", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
	{"NI", "AssertCancel", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
	{"NI", "Data", "W FLOWS; BYDATA", "177s: W FLOWS; OURS"},
	{"NI", "Acceptable Assert", "L d2 YIELDS", "180s: NI FLOWS"},
	{"NI", "Acceptable Assert, by its address", "L dHigh YIELDS", "180s: NI FLOWS"},
	{"NI", "Acceptable Assert, upstream", "L N2 FLOWS; OURS", "177s: L N2 FLOWS; OURS"},
	{"NI", "AssertCancel, upstream", "NI FLOWS", ""},
	{"NI, not wanted there", "Inferior Assert", "NI YIELDS", ""},
	{"NI, not wanted there", "Data", "NI YIELDS", ""},
	{"NI, not wanted there", "Acceptable Assert", "NI YIELDS", ""},

	{"W", "Timer expires, at 177 s", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
	{"W", "Inferior Assert", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
	{"W", "Acceptable Assert", "L d2 YIELDS", "180s: NI FLOWS"},
	{"W", "Receivers leave", "NI YIELDS; AssertCancelX on down", ""},
	{"W", "RPF interface moves, onto the LAN", "NI down>hosts; AssertCancelX on down", ""},
	{"W", "Data", "W FLOWS; BYDATA", "167s: W FLOWS; OURS"},
	{"W, just now", "Data", "W FLOWS", "177s: W FLOWS; OURS"},
	{"W", "Join", "W FLOWS", "167s: W FLOWS; OURS"},

	{"L", "Preferred Assert", "L d3 YIELDS", "180s: NI FLOWS"},
	{"L", "Acceptable Assert", "L d2 YIELDS", "180s: NI FLOWS"},
	{"L", "Acceptable Assert, worse than before", "L d2 YIELDS", "180s: NI FLOWS"},
	{"L", "Acceptable Assert, from a third router", "L d2 YIELDS", "170s: NI FLOWS"},
	{"L", "Inferior Assert", "NI FLOWS", ""},
	{"L", "Inferior Assert, from a third router", "L d2 YIELDS", "170s: NI FLOWS"},
	{"L", "AssertCancel", "NI FLOWS", ""},
	{"L", "AssertCancel, from a third router", "L d2 YIELDS", "170s: NI FLOWS"},
	{"L, upstream", "AssertCancel, upstream", "W FLOWS", "167s: W FLOWS; OURS"},
	{"L", "Timer expires, at 180 s", "NI FLOWS", ""},
	{"L", "GenID changes", "NI FLOWS", ""},
	{"L", "GenID changes, of a third router", "L d2 YIELDS", "170s: NI FLOWS"},
	{"L", "NLT expires, in 5 s", "L d2 YIELDS", "5s: NI FLOWS"},
	{"L", "Receivers leave", "NI YIELDS", ""},
	{"L", "Metric improves", "NI FLOWS", ""},
	{"L", "Metric improves, too little", "L d2 YIELDS", "170s: NI FLOWS"},
	{"L, upstream", "RPF interface moves, onto the LAN", "NI down>hosts; AssertCancelX on down", ""},
	{"L, upstream and joined there", "RPF interface moves, onto the LAN", "NI down>IN,hosts; AssertCancelX on down", ""},
	{"L", "Join", "NI FLOWS", ""},
	{"L", "Join, to the winner", "L d2 YIELDS", "170s: NI FLOWS"},
	{"L", "Data", "L d2 YIELDS", "170s: NI FLOWS"},
}

// assertFigure is figure 8 for source "S" and figure 9 for "*". Our metric is 100/50.
func assertFigure(source, root string, in mroute.IfIndex) figure {
	x, n := "("+source+",G)", linkNames[in][:1]
	asserts := func(from string, preference, metric uint32) script {
		return func(w *world) {
			w.multicast(from, &wire.Assert{Group: addr("G"), Source: addr(source), RPT: source == "*", Preference: preference, Metric: metric})
		}
	}
	cancels := func(from string) script { return func(w *world) { w.assertCancel(from, source) } }
	join, leave := says("d1", "me", longHold, "Join"+x), all(says("d1", "me", longHold, "Prune"+x), after(3))
	return figure{
		start: all(staysOnRPT, routes(root, 100, 50, via(n+"1")), listens(hosts, source), join, streams(in)),
		states: map[string]script{
			"NI":                           nothing,
			"NI, not wanted there":         leave,
			"W":                            all(arrives(down), after(10)),
			"W, just now":                  arrives(down),
			"L":                            all(asserts("d2", 100, 30), after(10)),
			"L, upstream":                  all(asserts(n+"2", 100, 49), after(10)),
			"L, upstream and joined there": all(says(n+"3", "me", longHold, "Join"+x), asserts(n+"2", 1, 1)),
		},
		events: map[string]script{
			"Inferior Assert":                        asserts("d2", 100, 51),
			"Inferior Assert, by its address":        asserts("d2", 100, 50),
			"Inferior Assert, by its preference":     asserts("d2", 101, 0),
			"Inferior Assert, from a third router":   asserts("d3", 100, 51),
			"Acceptable Assert":                      asserts("d2", 100, 30),
			"Acceptable Assert, worse than before":   asserts("d2", 100, 49),
			"Acceptable Assert, by its address":      all(func(w *world) { w.hello("dHigh") }, asserts("dHigh", 100, 50)),
			"Acceptable Assert, from a third router": asserts("d3", 100, 40),
			"Acceptable Assert, upstream":            asserts(n+"2", 100, 49),
			"Preferred Assert":                       asserts("d3", 99, 1000),
			"Assert with the RPTbit":                 func(w *world) { w.assertRPT("d2", "S", 0, 0) },
			"Assert with the RPTbit, upstream":       func(w *world) { w.assertRPT(n+"2", "S", 0, 0) },
			"Assert without the RPTbit":              func(w *world) { w.assertSG("d3", 200, 200) },
			"AssertCancel":                           cancels("d2"),
			"AssertCancel, from a third router":      cancels("d3"),
			"AssertCancel, of S":                     func(w *world) { w.assertCancel("d2", "S") },
			"Join(*,G)":                              says("d1", "me", longHold, "Join(*,G)"),
			"AssertCancel, upstream":                 cancels(n + "2"),
			"Data":                                   arrives(down),
			"Timer expires, at 177 s":                after(167),
			"Timer expires, at 180 s":                after(170),
			"GenID changes":                          func(w *world) { w.hello("d2", restarted) },
			"GenID changes, of a third router":       func(w *world) { w.hello("d3", restarted) },
			"NLT expires, in 5 s":                    func(w *world) { w.hello("d2", holding(5)) },
			"Receivers leave":                        leave,
			"Metric improves":                        routes(root, 100, 29, via(n+"1")),
			"Metric improves, too little":            routes(root, 100, 31, via(n+"1")),
			"RPF interface moves, onto the LAN":      routes(root, 100, 50, via("d3")),
			"Join":                                   join,
			"Join, to the winner":                    says("d1", "d2", longHold, "Join"+x),
		},
		state:    func(w *world) string { return w.assertState(source) },
		messages: "^Assert",
	}
}

// assertState describes the first machine of (S,G) or (*,G) that is not in NoInfo.
func (w *world) assertState(source string) string {
	for _, d := range w.row(source).Downstream {
		switch d.Assert {
		case "winner":
			return "W"
		case "loser":
			return "L " + nameOf(d.AssertWinner)
		}
	}
	return "NI"
}

func TestSection4_6_1_Figure8(t *testing.T) {
	assertFigure("S", "S", src).run(t, fill(append([]cell{
		{"NI", "Assert with the RPTbit", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
		{"NI", "Assert with the RPTbit, upstream", "NI FLOWS", ""},
		{"NI, not wanted there", "Assert with the RPTbit", "NI YIELDS", ""},
		{"W", "Assert with the RPTbit", "W FLOWS; OURS", "177s: W FLOWS; OURS"},
		{"L", "Assert with the RPTbit", "NI FLOWS", ""},
		{"L", "Join(*,G)", "L d2 YIELDS", "170s: NI FLOWS"},
		{"L, upstream", "Assert with the RPTbit, upstream", "L N2 FLOWS", "167s: L N2 FLOWS; OURS"},
	}, assertCells...),
		"FLOWS", "src>down,hosts", "YIELDS", "src>hosts", "X", "(S,G)", "N2", "s2", "IN", "src",
		"OURS", "Assert(S,G) 100/50 on down", "BYDATA", "Assert(S,G) 100/50 on down"))
}

func TestSection4_6_2_Figure9(t *testing.T) {
	assertFigure("*", "RP", up).run(t, fill(append([]cell{
		{"NI", "Assert with the RPTbit", "L d2 YIELDS", "180s: NI FLOWS"},
		{"NI", "AssertCancel, of S", "NI FLOWS", ""},
		{"L", "AssertCancel, of S", "L d2 YIELDS", "170s: NI FLOWS"},
		// These go to the (S,G) machine, which loses.
		{"NI", "Assert without the RPTbit", "NI YIELDS", "180s: NI FLOWS"},
		{"W", "Assert without the RPTbit", "W YIELDS", "167s: W YIELDS; OURS"},
		{"L", "Assert without the RPTbit", "L d2 YIELDS", "170s: NI FLOWS"},
	}, assertCells...),
		"FLOWS", "up>down,hosts", "YIELDS", "up>hosts", "X", "(*,G)", "N2", "u2", "IN", "up",
		"OURS", "Assert(*,G) rpt 100/50 on down", "BYDATA", "Assert(S,G) rpt 100/50 on down"))
}

func TestSection4_6_1_ActionA6SetsTheSPTbit(t *testing.T) {
	w := newWorld(t)
	w.route("S", 1, 1, via("u2"))
	w.listen(hosts, "*", "G")
	w.data(up, 1)
	w.expect("Join(*,G) to u1", "#1 on hosts", "Join(S,G) to u2")
	w.assertSG("u2", 1, 1)
	equal(t, "SPTbit", w.row("S").SPT, true)
	w.expect("Prune(S,G,rpt) to u2")
	w.expectAfter(time.Minute, "Join(*,G) Prune(S,G,rpt) to u1", "Join(S,G) to u2")
}

func TestSection4_6_2_AnAssertMovesOneMachineOnly(t *testing.T) {
	w := newWorld(t)
	w.tell("d1", "Join(*,G)")
	w.assertSG("d2", 1, 1)
	w.forget()
	w.assertRPT("d2", "S", 200, 200)
	equal(t, "(S,G) and (*,G)", w.assertState("S")+" "+w.assertState("*"), "NI NI")
	w.expect("Join(S,G,rpt) to u1")
	w.assertRPT("d2", "S", 200, 200)
	w.expect("Assert(*,G) rpt 120/30 on down")
}

func TestSection4_6_3_TheRPAssertsWithMetricZero(t *testing.T) {
	w := newWorld(t)
	w.becomeRP()
	w.tell("d1", "Join(*,G)")
	w.assertRPT("d2", "*", 0, 1)
	w.expect("Assert(*,G) rpt 0/0 on down")
}

// A router that will win once its SPTbit is set must go on joining.
func TestSection4_6_5_LostAssertComparesTheSPTMetric(t *testing.T) {
	w := newWorld(t)
	w.tell("d1", "Join(S,G)")
	w.expect("Join(S,G) to s1")
	w.assertSG("d2", 200, 200)
	equal(t, "state", w.assertState("S"), "L d2")
	w.expect()
	w.data(down, 1)
	w.data(src, 1)
	w.expect("#1 on down", "Assert(S,G) 110/20 on down")
	w.assertSG("d2", 1, 1)
	w.expect("Prune(S,G) to s1")
}

func TestSection4_6_5_AnAssertTowardTheSourceLeavesTheSharedOlist(t *testing.T) {
	w := newWorld(t)
	all(says("s3", "me", longHold, "Join(*,G)"), listens(hosts, "S"), streams(src))(w)
	w.assertSG("s2", 1, 1)
	w.leave(hosts, "S")
	equal(t, "joined for the sake of that link", w.row("S").Joined, true)
}

func TestSection4_1_5_TheWinnerServesHostsInPlaceOfTheDR(t *testing.T) {
	for source, in := range map[string]mroute.IfIndex{"*": up, "S": src} {
		w := newWorld(t, neverSwitch)
		w.hello("dHigh")
		w.listen(down, source, "G")
		w.expect()
		w.tell("d1", "Join("+source+",G)")
		all(streams(in), arrives(down), says("d1", "me", longHold, "Prune("+source+",G)"), after(200))(w)
		w.expectEntry(linkNames[in] + ">down")
		w.leave(down, source)
		equal(t, "state", w.assertState(source), "NI")
		w.expectEntry("up>")
	}
}

func TestSection4_1_5_TheDRThatLostRemembers(t *testing.T) {
	w := newWorld(t)
	w.listen(down, "*", "G")
	w.assertRPT("d2", "*", 1, 1)
	w.expect("Join(*,G) to u1", "Prune(*,G) to u1")
	w.expectAfter(180*time.Second, "Join(*,G) to u1")
}

func TestAStrayPacketCountsForThreeSeconds(t *testing.T) {
	for wait, want := range map[time.Duration]string{3 * time.Second: "W", 3*time.Second + 1: "NI"} {
		w := newWorld(t)
		w.tell("d1", "Join(S,G)")
		w.data(down, 1)
		w.wait(wait)
		w.data(src, 1)
		equal(t, "state after "+wait.String(), w.assertState("S"), want)
	}
}

// The kernel may not report the other forwarder's next packet.
func TestAStrayPacketCountsWhenWeBeginToForwardThere(t *testing.T) {
	for source, in := range map[string]mroute.IfIndex{"*": up, "S": src} {
		join := says("d1", "me", longHold, "Join("+source+",G)")
		lose := func(w *world) {
			w.multicast("d2", &wire.Assert{Group: addr("G"), Source: addr(source), RPT: source == "*"})
		}
		for name, c := range map[string]struct{ before, then script }{
			"a first Join":        {arrives(down), join},
			"a listener":          {arrives(down), listens(down, source)},
			"a Join to the loser": {all(join, arrives(down), lose), join},
		} {
			for wait, want := range map[time.Duration]string{3 * time.Second: "W", 3*time.Second + 1: "NI"} {
				w := newWorld(t, neverSwitch)
				all(listens(hosts, source), streams(in), c.before)(w)
				w.wait(wait)
				c.then(w)
				if source == "*" {
					equal(t, name+", before a packet of our own", w.assertState(source), "NI")
					w.data(in, 2)
					w.expectEntry("up>down,hosts")
				}
				equal(t, "("+source+",G), "+name+", after "+wait.String(), w.assertState(source), want)
			}
		}
	}
}

func TestALoserThatIsJoinedMayLoseAgainInSilence(t *testing.T) {
	w := newWorld(t, neverSwitch)
	join := says("d1", "me", longHold, "Join(*,G)")
	all(listens(hosts, "*"), streams(up), join, arrives(down))(w)
	w.assertRPT("d2", "S", 0, 0)
	w.forget()
	join(w)
	w.expectEntry("up>down,hosts punt")
	w.assertRPT("d2", "S", 0, 0)
	w.data(up, 2)
	equal(t, "state", w.assertState("*"), "L d2")
	w.expect("#2 on hosts")
}

func TestASourceWinnerServesHostsThatNameNoSource(t *testing.T) {
	w := newWorld(t)
	w.hello("dHigh")
	all(listens(down, "*"), says("d1", "me", longHold, "Join(S,G)"), streams(src), arrives(down))(w)
	all(says("d1", "me", longHold, "Prune(S,G)"), after(10))(w)
	w.expectEntry("src>down")
}

func TestAnAssertThatDivertsTheSharedTreeCausesAJoin(t *testing.T) {
	w := newWorld(t, neverSwitch)
	w.route("S", 110, 20, via("u1"))
	all(listens(hosts, "*"), streams(up))(w)
	w.forget()
	w.assertSG("u2", 1, 1)
	w.expect("Join(S,G) to u2")
}
