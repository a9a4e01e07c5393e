package pim

import (
	"testing"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

var downstreamCells = []cell{
	{"NI", "Join", "J IN>down,hosts", "100s: NI IN>hosts"},
	{"NI", "Join, to another router", "NI IN>hosts", ""},
	{"NI", "Join, to a secondary address", "NI IN>hosts", ""},
	{"NI", "Join, to all zeros", "NI IN>hosts", ""},
	{"NI", "Prune", "NI IN>hosts", ""},
	{"NI", "PPT expires", "NI IN>hosts", ""},
	{"NI", "ET expires", "NI IN>hosts", ""},

	{"J", "Join", "J IN>down,hosts", "100s: NI IN>hosts"},
	{"J", "Join, with a shorter holdtime", "J IN>down,hosts", "90s: NI IN>hosts"},
	{"J", "Prune", "PP IN>down,hosts", "3s: NI IN>hosts; PruneX to me on down"},
	{"J", "Prune, to another router", "J IN>down,hosts", "90s: NI IN>hosts"},
	{"J, one neighbor", "Prune", "NI IN>hosts", ""},
	{"J, overridden", "PPT expires", "J IN>down,hosts", "98s: NI IN>hosts"},
	{"J", "ET expires", "NI IN>hosts", ""},

	{"PP", "Join", "J IN>down,hosts", "100s: NI IN>hosts"},
	{"PP", "Join, with a shorter holdtime", "J IN>down,hosts", "89s: NI IN>hosts"},
	{"PP", "Prune", "PP IN>down,hosts", "2s: NI IN>hosts; PruneX to me on down"},
	{"PP", "PPT expires", "NI IN>hosts; PruneX to me on down", ""},
	{"PP, ET first", "ET expires, in 1 s", "NI IN>hosts", ""},
}

func runDownstream(t *testing.T, source string, in mroute.IfIndex) {
	x := "(" + source + ",G)"
	join, prune := says("d1", "me", 100, "Join"+x), says("d1", "me", 100, "Prune"+x)
	figure{
		start: all(staysOnRPT, listens(hosts, source), streams(in), func(w *world) {
			w.changeLink(down, func(l *mroute.Link) { l.Addrs = prefixes("fe80::99/64", "fe80::100/64") })
		}),
		states: map[string]script{
			"NI":              nothing,
			"J":               all(join, after(10)),
			"J, one neighbor": all(join, func(w *world) { w.goodbye("d2", "d3") }),
			"J, overridden":   all(join, prune, after(1), join),
			"PP":              all(join, after(10), prune, after(1)),
			"PP, ET first":    all(join, after(99), prune),
		},
		events: map[string]script{
			"Join":                          join,
			"Join, with a shorter holdtime": says("d2", "me", 5, "Join"+x),
			"Join, to another router":       says("d1", "d2", 100, "Join"+x),
			"Join, to a secondary address":  says("d1", "fe80::99", 100, "Join"+x),
			"Join, to all zeros":            says("d1", "::", 100, "Join"+x),
			"Prune":                         prune,
			"Prune, to another router":      says("d1", "d2", 100, "Prune"+x),
			"PPT expires":                   after(2),
			"ET expires":                    after(90),
			"ET expires, in 1 s":            after(1),
		},
		state:    func(w *world) string { return abbreviations[w.downstreamOf(source, down).Join] },
		messages: "on down$",
		rows:     []string{"NI", "J", "PP"}, columns: []string{"Join", "Prune", "PPT expires", "ET expires"},
	}.run(t, fill(downstreamCells, "IN", linkNames[in], "X", x))
}

func TestSection4_5_1_Figure2(t *testing.T) { runDownstream(t, "*", up) }

func TestSection4_5_2_Figure3(t *testing.T) { runDownstream(t, "S", src) }

func TestSection4_5_1_TheRPOfAnEntry(t *testing.T) {
	w := newWorld(t)
	w.goodbye("d2", "d3")
	w.tell("d1", "Join(*,G,RP2) Join(S,G)")
	w.expect("Join(S,G) to s1")
	w.expectCount(joinWrongRP, 1)
	w.tell("d1", "Join(*,G)")
	w.expect("Join(*,G) to u1")
	w.tell("d1", "Prune(*,G,RP2)")
	w.expect("Prune(*,G) to u1")
}

func TestSection4_5_1_AJoinWaitsForItsMapping(t *testing.T) {
	w := newWorld(t, neverSwitch, noRP)
	w.tell("d1", "Join(*,G)")
	w.listen(hosts, "*", "G")
	w.data(up, 1)
	w.expect()
	w.configure(neverSwitch, staticRP("RP"))
	w.expect("Join(*,G) to u1")
	w.expectEntry("up>down,hosts")
}

func TestSection4_9_5_AJoinHeldForever(t *testing.T) {
	w := newWorld(t)
	w.joinPrune("d1", "me", wire.HoldForever, "Join(S,G)")
	w.wait(20 * time.Hour)
	equal(t, "state", w.downstreamOf("S", down).Join, "join")
	w.tell("d1", "Prune(S,G)")
}

func TestSection4_5_3_Figure4(t *testing.T) {
	const flows, pruned = " up>down,hosts", " up>hosts"
	from := func(hold uint16, entries string) script { return says("d1", "me", hold, entries) }
	prune := from(100, "Prune(S,G,rpt)")
	figure{
		start: all(staysOnRPT, listens(hosts, "*"), from(longHold, "Join(*,G)"), streams(up)),
		states: map[string]script{
			"NI":               nothing,
			"NI, one neighbor": func(w *world) { w.goodbye("d2", "d3") },
			"P":                all(prune, after(10)),
			"PP":               all(prune, after(1)),
			"PP, ET first":     from(1, "Prune(S,G,rpt)"),
		},
		events: map[string]script{
			"Join(*,G)":                       from(100, "Join(*,G)"),
			"Join(*,G), then Prune":           from(100, "Join(*,G) Prune(S,G,rpt)"),
			"Join(*,G), then a shorter Prune": from(5, "Join(*,G) Prune(S,G,rpt)"),
			"Join(*,G), then another's Prune": from(100, "Join(*,G) Prune(S2,G,rpt)"),
			"Join":                            from(100, "Join(S,G,rpt)"),
			"Prune":                           prune,
			"Prune, shorter":                  from(5, "Prune(S,G,rpt)"),
			"Prune, and its PPT":              all(prune, after(3)),
			"Prune, to another router":        says("d1", "d2", 100, "Prune(S,G,rpt)"),
			"Prune(*,G) and a new Join":       all(from(100, "Prune(*,G)"), after(3), from(longHold, "Join(*,G) Prune(S,G,rpt)")),
			"End of message":                  from(100, "Join(*,G2)"),
			"PPT expires":                     after(2),
			"ET expires":                      after(90),
			"ET expires, in 1 s":              after(1),
		},
		state:    func(w *world) string { return abbreviations[w.downstreamOf("S", down).RPT] },
		messages: "on down$",
		rows:     []string{"NI", "P", "PP"},
		columns:  []string{"Join(*,G)", "Join", "Prune", "End of message", "PPT expires", "ET expires"},
	}.run(t, []cell{
		{"NI", "Join(*,G)", "NI" + flows, ""},
		{"NI", "Join", "NI" + flows, ""},
		{"NI", "Prune", "PP" + flows, "3s: P" + pruned},
		{"NI", "Prune, and its PPT", "P" + pruned, "97s: NI" + flows},
		{"NI", "Prune, to another router", "NI" + flows, ""},
		{"NI, one neighbor", "Prune", "P" + pruned, "100s: NI" + flows},
		{"NI", "End of message", "NI" + flows, ""},
		{"NI", "PPT expires", "NI" + flows, ""},
		{"NI", "ET expires", "NI" + flows, ""},

		{"P", "Join(*,G)", "NI" + flows, ""},
		{"P", "Join(*,G), then Prune", "P" + pruned, "100s: NI" + flows},
		{"P", "Join(*,G), then a shorter Prune", "P" + pruned, "90s: NI" + flows},
		{"P", "Join(*,G), then another's Prune", "NI" + flows, ""},
		{"P", "Join", "NI" + flows, ""},
		{"P", "Prune", "P" + pruned, "100s: NI" + flows},
		{"P", "Prune, shorter", "P" + pruned, "90s: NI" + flows},
		{"P", "Prune(*,G) and a new Join", "P" + pruned + "; Prune(*,G) to me on down", ""},
		{"P", "End of message", "P" + pruned, "90s: NI" + flows},
		{"P", "PPT expires", "P" + pruned, "88s: NI" + flows},
		{"P", "ET expires", "NI" + flows, ""},

		{"PP", "Join(*,G)", "NI" + flows, ""},
		{"PP", "Join(*,G), then Prune", "PP" + flows, "2s: P" + pruned},
		{"PP", "Join", "NI" + flows, ""},
		{"PP", "Prune", "PP" + flows, "2s: P" + pruned},
		{"PP", "Prune, and its PPT", "P" + pruned, "96s: NI" + flows},
		{"PP", "End of message", "PP" + flows, "2s: P" + pruned},
		{"PP", "PPT expires", "P" + pruned, "97s: NI" + flows},
		{"PP, ET first", "ET expires, in 1 s", "PP" + flows, "2s: NI" + flows},
	})
}

func TestAPruneOfNoSharedTreeLeavesNoState(t *testing.T) {
	w := newWorld(t)
	w.tell("d1", "Prune(S,G,rpt)")
	equal(t, "routes", w.r.Totals().Routes, 0)
}

// The last two rows of the figure exist only within a message, so they are run on the bare machine.
func TestSection4_5_3_Figure4_TransientStates(t *testing.T) {
	const ppt, et, later timer.Time = 3, 100, 200
	p, pp := downstreamRPT{et, timer.Off, rptPruneTmp}, downstreamRPT{et, ppt, rptPrunePendingTmp}
	for _, c := range []struct {
		name          string
		event         func(*downstreamRPT)
		fromP, fromPP downstreamRPT
	}{
		{"Join(*,G)", (*downstreamRPT).receiveJoinStarG, p, pp},
		{"Join", (*downstreamRPT).receiveJoin, p, pp},
		{
			"Prune", func(d *downstreamRPT) { d.receivePrune(later, later) },
			downstreamRPT{later, timer.Off, rptPrune}, downstreamRPT{later, ppt, rptPrunePending},
		},
		{"End of message", (*downstreamRPT).endOfMessage, downstreamRPT{}, downstreamRPT{}},
		{"PPT expires", func(d *downstreamRPT) { d.expire(ppt) }, p, pp},
		{"ET expires", func(d *downstreamRPT) { d.expire(et) }, p, pp},
	} {
		gotP, gotPP := p, pp
		c.event(&gotP)
		c.event(&gotPP)
		equal(t, c.name+" in P'", gotP, c.fromP)
		equal(t, c.name+" in PP'", gotPP, c.fromPP)
	}
}
