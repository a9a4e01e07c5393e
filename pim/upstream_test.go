package pim

import (
	"strings"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/pim/wire"
)

// N1 is the MRIB's next hop, and N2 and N3 share its LAN. t_override is 2.5 s and t_suppressed 84 s.
var upstreamCells = []cell{
	{"NJ", "JoinDesired", "J IN>hostsPUNT; JoinX to N1", "60s: J IN>hostsPUNT; JoinX to N1"},
	{"NJ", "not JoinDesired", "NJ up>", ""},
	{"NJ", "See Prune", "NJ up>", ""},
	{"NJ", "GenID changes", "NJ up>", ""},
	{"J", "JoinDesired, again", "J IN>down,hosts", "50s: J IN>down,hosts; JoinX to N1"},
	{"J", "not JoinDesired", "NJ up>; PruneX to N1", ""},

	{"J", "Timer expires", "ON; JoinX to N1", "60s: ON; JoinX to N1"},
	{"J", "See Join", "ON", "84s: ON; JoinX to N1"},
	{"J", "See Join, holdtime 70", "ON", "70s: ON; JoinX to N1"},
	{"J", "See Join, holdtime 20", "ON", "50s: ON; JoinX to N1"},
	{"J", "See Join, to another router", "ON", "50s: ON; JoinX to N1"},
	{"J", "See Prune", "ON", "2.5s: ON; JoinX to N1"},
	{"J", "See Prune, an echo", "ON", "2.5s: ON; JoinX to N1"},
	{"J", "See Prune, to another router", "ON", "50s: ON; JoinX to N1"},
	{"J, 1 s left", "See Prune", "ON", "1s: ON; JoinX to N1"},
	{"J", "RPF' changes by Assert", "ON", "2.5s: ON; JoinX to N2"},
	{"J, 1 s left", "RPF' changes by Assert", "ON", "1s: ON; JoinX to N2"},
	{"J, to a winner", "RPF' changes by Assert, canceled", "ON", "2.5s: ON; JoinX to N1"},
	{"J, to a winner", "not JoinDesired", "NJ up>; PruneX to N2", ""},
	{"J", "RPF' changes", "ON; PruneX to N1; JoinX to N3", "60s: ON; JoinX to N3"},
	{"J, to a winner", "RPF' changes", "ON", "52.5s: ON; JoinX to N2"},
	{"J", "RPF' changes, to another link", "J down>hosts; PruneX to N1; JoinX to d1", "60s: J down>hosts; JoinX to d1"},
	{"J, to a winner", "RPF' changes, to another link", "J down>hosts; PruneX to N2; JoinX to d1", "60s: J down>hosts; JoinX to d1"},
	{"J", "RPF' changes, to nobody", "UNFED; PruneX to N1", ""},
	{"J, to nobody", "RPF' changes, to a new neighbor", "UNFED; JoinX to N1", "60s: UNFED; JoinX to N1"},
	{"J", "GenID changes", "ON", "2.5s: ON; JoinX to N1"},
	{"J", "GenID changes, of another router", "ON", "50s: ON; JoinX to N1"},
	{"J, 1 s left", "GenID changes", "ON", "1s: ON; JoinX to N1"},
}

func runUpstream(t *testing.T, source, root string, in mroute.IfIndex, cells []cell) {
	x, n, punt := "("+source+",G)", linkNames[in][:1], ""
	n1, n2, n3 := n+"1", n+"2", n+"3"
	n2Wins := func(w *world) { w.assertRPT(n2, "*", 1, 1) }
	if source == "S" {
		n2Wins, punt = func(w *world) { w.assertSG(n2, 1, 1) }, " punt" // until a packet sets the SPTbit
	}
	joined, n1Leaves := all(listens(hosts, source), arrives(in)), func(w *world) { w.goodbye(n1) }
	figure{
		start: all(staysOnRPT, streams(up)),
		states: map[string]script{
			"NJ":             nothing,
			"J":              all(joined, after(10)),
			"J, 1 s left":    all(joined, after(59)),
			"J, to a winner": all(joined, n2Wins, after(10)),
			"J, to nobody":   all(joined, n1Leaves),
		},
		events: map[string]script{
			"JoinDesired":                      listens(hosts, source),
			"JoinDesired, again":               says("d1", "me", longHold, "Join"+x),
			"not JoinDesired":                  leaves(hosts, source),
			"Timer expires":                    after(50),
			"See Join":                         says(n2, n1, 210, "Join"+x),
			"See Join, holdtime 70":            says(n2, n1, 70, "Join"+x),
			"See Join, holdtime 20":            says(n2, n1, 20, "Join"+x),
			"See Join, to another router":      says(n2, n3, 210, "Join"+x),
			"See Join, for another RP":         says(n2, n1, 210, "Join(*,G,RP2)"),
			"See Join(*,G)":                    says(n2, n1, 210, "Join(*,G)"),
			"See Prune":                        says(n2, n1, 210, "Prune"+x),
			"See Prune, an echo":               says(n1, n1, 210, "Prune"+x),
			"See Prune, to another router":     says(n2, n3, 210, "Prune"+x),
			"See Prune(S,G,rpt)":               says(n2, n1, 210, "Prune(S,G,rpt)"),
			"See Prune(*,G)":                   says(n2, n1, 210, "Prune(*,G)"),
			"RPF' changes by Assert":           n2Wins,
			"RPF' changes by Assert, canceled": func(w *world) { w.assertCancel(n2, source) },
			"RPF' changes":                     routes(root, 1, 1, via(n3)),
			"RPF' changes, to another link":    routes(root, 1, 1, via("d1")),
			"RPF' changes, to nobody":          n1Leaves,
			"RPF' changes, to a new neighbor":  func(w *world) { w.hello(n1) },
			"RP changes":                       func(w *world) { w.configure(staticRP("RP2")) },
			"GenID changes":                    func(w *world) { w.hello(n1, restarted) },
			"GenID changes, of another router": func(w *world) { w.hello(n2, restarted) },
		},
		state: func(w *world) string {
			row := w.row(source)
			if !row.Joined && row.SPT {
				return "NJ with the SPTbit"
			}
			return map[bool]string{true: "J", false: "NJ"}[row.Joined]
		},
		messages: " to ",
		rows:     []string{"NJ", "J"}, columns: []string{"JoinDesired", "not JoinDesired"},
	}.run(t, fill(append(cells, upstreamCells...),
		"UNFED", "J "+linkNames[in]+">hosts"+map[string]string{"(S,G)": " punt"}[x],
		"ON", "J "+linkNames[in]+">hosts", "IN", linkNames[in], "PUNT", punt, "X", x, "N1", n1, "N2", n2, "N3", n3))
}

func TestSection4_5_4_Figure5(t *testing.T) {
	runUpstream(t, "*", "RP", up, []cell{
		{"J", "See Join, for another RP", "ON", "50s: ON; JoinX to N1"},
		{"J", "RP changes", "ON; Join(*,G,RP2) to N1", "3s: ON; Join(*,G,RP2) to N1"},
	})
}

func TestSection4_5_5_Figure6(t *testing.T) {
	runUpstream(t, "S", "S", src, []cell{
		{"J", "See Prune(S,G,rpt)", "ON", "2.5s: ON; JoinX to N1"},
		{"J, 1 s left", "See Prune(S,G,rpt)", "ON", "1s: ON; JoinX to N1"},
		{"J", "See Prune(*,G)", "ON", "2.5s: ON; JoinX to N1"},
		{"J, 1 s left", "See Prune(*,G)", "ON", "1s: ON; JoinX to N1"},
		{"J", "See Join(*,G)", "ON", "50s: ON; JoinX to N1"},
	})
}

func TestSection4_5_7_Figure7(t *testing.T) {
	const (
		np, p    = "NP up>hosts", "P up>"
		periodic = "; Join(*,G) to u1"
		pruning  = "; Join(*,G) Prune(S,G,rpt) to u1"
		override = "; Join(S,G,rpt) to u1"
	)
	excludes := func(index mroute.IfIndex) script { return func(w *world) { w.listenExcept(index) } }
	joined, seePrune := all(listens(hosts, "*"), after(10)), says("u2", "u1", 210, "Prune(S,G,rpt)")
	figure{
		start: all(staysOnRPT, streams(up)),
		states: map[string]script{
			"NJ":            nothing,
			"P":             all(excludes(hosts), after(10)),
			"P, on the SPT": all(excludes(hosts), says("d1", "me", longHold, "Join(S,G)"), arrives(src), after(10)),
			"NP":            joined,
			"NP, OT runs":   all(joined, seePrune, func(w *world) { w.wait(1500 * time.Millisecond) }),
			"NP, diverted":  all(routes("S", 0, 0), joined, func(w *world) { w.assertSG("u2", 1, 1) }),
		},
		events: map[string]script{
			"PruneDesired":                    excludes(hosts),
			"PruneDesired, again":             excludes(down),
			"not PruneDesired":                leaves(hosts, "S"),
			"not RPTJoinDesired":              leaves(hosts, "*"),
			"olist non-NULL":                  listens(down, "*"),
			"OT expires":                      after(1),
			"See Prune(S,G,rpt)":              seePrune,
			"See Prune(S,G,rpt), to u2":       says("u3", "u2", 210, "Prune(S,G,rpt)"),
			"See Prune(S,G,rpt), of S2":       says("u2", "u1", 210, "Prune(S2,G,rpt)"),
			"See Join(S,G,rpt)":               says("u3", "u1", 210, "Join(S,G,rpt)"),
			"See Join(S,G,rpt), to u2":        says("u3", "u2", 210, "Join(S,G,rpt)"),
			"See Prune(S,G)":                  says("u2", "u1", 210, "Prune(S,G)"),
			"RPF'(S,G,rpt) becomes RPF'(*,G)": func(w *world) { w.assertCancel("u2", "S") },
		},
		state: func(w *world) string {
			names := map[upstreamRPTState]string{rptNotJoined: "NJ", rptPruned: "P", rptNotPruned: "NP"}
			return names[w.r.tib.findSource(flowOf("S", "G")).upstreamRPT.state]
		},
		messages: "to u",
		rows:     []string{"NJ", "P", "NP"},
		columns:  []string{"PruneDesired", "not PruneDesired", "not RPTJoinDesired", "olist non-NULL"},
	}.run(t, []cell{
		{"NJ", "PruneDesired", p + pruning, "60s: " + p + pruning},
		{"NJ", "not PruneDesired", "NJ up>", ""},
		{"NJ", "not RPTJoinDesired", "NJ up>", ""},
		{"NJ", "olist non-NULL", "NP up>down" + periodic, "60s: NP up>down" + periodic},
		{"NJ", "See Prune(S,G,rpt)", "NJ up>", ""},

		{"P", "PruneDesired, again", p, "50s: " + p + pruning},
		{"P", "not PruneDesired", np + override, "50s: " + np + periodic},
		{"P", "not RPTJoinDesired", "NJ up>; Prune(*,G) to u1", ""},
		{"P, on the SPT", "olist non-NULL", "P src>down", "50s: P src>down" + pruning},
		{"P", "See Prune(S,G,rpt)", p, "50s: " + p + pruning},

		{"NP", "PruneDesired", p + "; Prune(S,G,rpt) to u1", "50s: " + p + pruning},
		{"NP, OT runs", "PruneDesired", p + "; Prune(S,G,rpt) to u1", "48.5s: " + p + pruning},
		{"NP", "not PruneDesired", np, "50s: " + np + periodic},
		{"NP, OT runs", "not RPTJoinDesired", "NJ up>; Prune(*,G) to u1", ""},
		{"NP", "olist non-NULL", "NP up>down,hosts", "50s: NP up>down,hosts" + periodic},

		{"NP, OT runs", "OT expires", np + override, "47.5s: " + np + periodic},
		{"NP", "See Prune(S,G,rpt)", np, "2.5s: " + np + override},
		{"NP, OT runs", "See Prune(S,G,rpt)", np, "1s: " + np + override},
		{"NP", "See Prune(S,G,rpt), to u2", np, "50s: " + np + periodic},
		{"NP", "See Prune(S,G,rpt), of S2", np, "2.5s: " + np + "; Join(S2,G,rpt) to u1"},
		{"NP, diverted", "See Prune(S,G,rpt), to u2", np, "50s: " + np + pruning},
		{"NP, OT runs", "See Join(S,G,rpt)", np, "48.5s: " + np + periodic},
		{"NP, OT runs", "See Join(S,G,rpt), to u2", np, "1s: " + np + override},
		{"NP", "See Prune(S,G)", np, "2.5s: " + np + override},
		{"NP, OT runs", "See Prune(S,G)", np, "1s: " + np + override},
		{"NP, diverted", "RPF'(S,G,rpt) becomes RPF'(*,G)", np, "2.5s: " + np + override},
	})
}

func TestSection4_5_6_PrunesBesideAPeriodicJoin(t *testing.T) {
	onSPT := func(in mroute.IfIndex) script { return all(listens(hosts, "S"), arrives(in), after(2)) }
	for name, c := range map[string]struct {
		script script
		pruned bool
	}{
		"on the SPT by another neighbor":  {onSPT(src), true},
		"on the SPT by the same neighbor": {all(routes("S", 1, 1, via("u1")), onSPT(up)), false},
		"joined, and not yet on the SPT":  {all(listens(hosts, "S"), arrives(up)), false},
		"wanted by nobody":                {func(w *world) { w.listenExcept(hosts) }, true},
		"diverted by an Assert":           {func(w *world) { w.assertSG("u2", 1, 1) }, true},
		"wanted on the shared tree":       {arrives(up), false},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, neverSwitch)
			all(listens(hosts, "*"), c.script, after(10))(w)
			w.forget()
			w.wait(time.Minute)
			sent := strings.Join(w.log, "; ")
			equal(t, "Join in "+sent, strings.Contains(sent, "Join(*,G)"), true)
			equal(t, "Prune in "+sent, strings.Contains(sent, "Join(*,G) Prune(S,G,rpt) to u1"), c.pruned)
			equal(t, "any rpt entry in "+sent, strings.Contains(sent, "rpt"), c.pruned)
		})
	}
}

// The figures run with every random timer at its longest.
func TestSection4_11_ShortestRandomTimers(t *testing.T) {
	w := newWorld(t)
	w.dice = shortest
	w.wait(time.Second)
	w.listen(hosts, "*", "G")
	equal(t, "holdtime", sentOf[*wire.JoinPrune](w)[0].Holdtime, 210)
	w.expect("Join(*,G) to u1")
	w.joinPrune("u2", "u1", 210, "Join(*,G)")
	w.expectAfter(66*time.Second, "Join(*,G) to u1")
	w.joinPrune("u2", "u1", 210, "Prune(*,G)")
	w.expect("Join(*,G) to u1")
	w.leave(hosts, "*")

	all(sourceIsLocal, streams(src), stop)(w)
	w.forget()
	w.expectAfter(25*time.Second, "Null-Register(S,G) to RP")
}
