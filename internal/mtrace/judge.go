package mtrace

import (
	"cmp"
	"fmt"
	"slices"

	"pimd/internal/api"
	"pimd/internal/router/why"
	"pimd/mroute"
)

// The codes of what no router can see alone. They are released, as those of `why` are.
const (
	codeRPMismatch     = "rp_mismatch"
	codeSecondRP       = "rp_duplicate"
	codeJoinLost       = "join_lost"
	codeDroppedBetween = "dropped_between"
	codeMTUMismatch    = "mtu_mismatch"
	codePacketLoss     = "packet_loss"
	codeNoAnswer       = "no_answer"
	codeForwarding     = "forwarding_code"
)

const (
	// fewPackets prove that a link passes none.
	fewPackets = 3
	// manyPackets show a loss of leastShare.
	manyPackets = 30
	// Loss is a fault if it is this many packets and this share, and lasts this long.
	leastLost, leastShare, lossSeconds = 5, 0.1, 2.5
)

// fault is what is wrong with a path. The zero value is nothing.
type fault struct {
	hop       int // from 1
	verdict   api.Step
	tentative bool
}

func found(i int, code, detail, advice string) fault {
	return fault{hop: i + 1, verdict: api.Step{Step: "path", Code: code, Detail: detail, Advice: advice}}
}

// judge reports too whether another pass could add nothing.
func (p path) judge(flow mroute.Flow) (t api.Trace, settled bool) {
	t = api.Trace{Group: flow.Group, Source: flow.Source, Hops: p.rows()}
	if f := cmp.Or(p.cause(), p.symptom()); f.hop != 0 {
		t.BrokenHop, t.Verdict = f.hop, f.verdict
		return t, !f.tentative
	}
	last := p.hops[0]
	t.Verdict = api.Step{Step: "path", OK: true, Detail: "the stream arrives, and is forwarded on " + last.outgoing(),
		Advice: "If a listener there gets nothing, look at the switch, and at the host's firewall, interface and port."}
	if others := last.Verdict; others.OK && others.Advice != "" {
		t.Verdict.Detail += "; " + others.Detail
	}
	if p.cut {
		t.Verdict.Detail += "; " + p.unanswered()
	}
	return t, p.lossless() && !slices.ContainsFunc(p.hops, func(h hop) bool { return h.Tentative })
}

// lossless reports whether enough packets have come, of those that set out, to rule loss out.
func (p path) lossless() bool {
	for i, up := range p.hops[1:] {
		if sent, _, known := p.hops[i].loss(up); known && p.hops[i].packets <= (1-leastShare)*sent {
			return false
		}
	}
	last := p.hops[0]
	return last.packets >= manyPackets || last.packets > 0 && last.seconds >= lossSeconds
}

// cause goes from the listener toward the source, and returns the first fault that is not the echo of another.
func (p path) cause() fault {
	for i := range p.hops {
		if f := cmp.Or(p.loop(i), p.otherRP(i), p.secondRP(i), p.lostJoin(i), p.own(i), p.lostPackets(i)); f.hop != 0 {
			return f
		}
	}
	return fault{}
}

func (p path) verdictOf(i int) fault { return fault{i + 1, p.hops[i].Verdict, p.hops[i].Tentative} }

func (p path) own(i int) fault {
	switch h := p.hops[i]; {
	case h.Verdict.Code == why.RoutingLoop.Code && i+1 < len(p.hops) && p.hops[i+1].Blame == why.Here:
		return p.loopWithNext(i)
	case h.Blame == why.Here, h.Blame == why.Downstream && i == 0:
		return p.verdictOf(i)
	case !h.noted && !h.forwards() && h.Code != InfoHidden && h.Code != ReachedGateway && p.hops[0].Blame != why.Nobody:
		return found(i, codeForwarding, fmt.Sprintf("the router answers %s, and gives no reason", h.Code),
			"Look at its multicast routes for the group. RFC 8487, section 3.2.4, explains the code.")
	}
	return fault{}
}

// loopWithNext is for two routers that join each other. Either may have the wrong route, and the second may know why.
func (p path) loopWithNext(i int) fault {
	f, next := p.verdictOf(i), p.verdictOf(i+1)
	if next.verdict.Code != why.RoutingLoop.Code {
		return next
	}
	f.verdict.Detail += fmt.Sprintf(". Hop %d says: %s", next.hop, next.verdict.Detail)
	return f
}

func (p path) loop(i int) fault {
	h := p.hops[i]
	first := slices.IndexFunc(p.hops[:i], func(earlier hop) bool { return h.repeats(earlier.Response) })
	if first < 0 {
		return fault{}
	}
	target := "the source"
	if h.PrefixLen == SharedTree {
		target = "the RP"
	}
	return found(first, why.RoutingLoop.Code, fmt.Sprintf("a routing loop: the way to %s comes back to %s at hop %d", target, h, i+1),
		fmt.Sprintf("Correct the route to %s on one of the hops %d to %d. If the routes are right, one of them has won an Assert on a LAN that its own path crosses: raise its assert_preference there.", target, first+1, i))
}

// otherRP concerns the shared tree and the source's router. Those between the RP and the source need no RP.
func (p path) otherRP(i int) fault {
	h, ours := p.hops[i], p.hops[0].RP
	if i == 0 || h.Forwards || !ours.IsValid() || h.RP == ours {
		return fault{}
	}
	switch down := p.hops[i-1]; {
	case down.PrefixLen != SharedTree && (down.Joined || !h.isFirstHop()):
	case h.SSM:
		return found(i, codeRPMismatch, fmt.Sprintf("the routers disagree on the RP: %s has none, since it takes the group for source-specific, and the listener's router has %s", h, ours),
			"Give all routers the same ssm.groups.")
	case h.RP.IsValid():
		return found(i, codeRPMismatch, fmt.Sprintf("the routers disagree on the RP: %s has %s, and the listener's router has %s", h, h.RP, ours),
			"Make their [[static_rp]] or BSR mappings agree. `pimd show rp` shows where each comes from.")
	}
	return fault{}
}

// secondRP finds a first hop that has the stream and sends no Registers, though our RP has never heard of it.
func (p path) secondRP(i int) fault {
	h, rp := p.hops[i], slices.IndexFunc(p.hops[:i], func(h hop) bool { return h.IsRP })
	if rp < 0 || p.hops[rp].Joined || p.hops[rp].Blame != why.Upstream || !h.isFirstHop() || h.Blame != why.Downstream || h.packets == 0 {
		return fault{}
	}
	return found(i, codeSecondRP, fmt.Sprintf("%s has registered the source at %s, but the RP at hop %d does not know it: another router has that address too", h, h.RP, rp+1),
		"Remove the address from one of them, or list both in rp.anycast.peers. If the RP has just restarted, it learns the source within a minute.")
}

func (p path) lostJoin(i int) fault {
	if i == 0 || !p.hops[i-1].Joined || !p.hops[i].noted || p.hops[i].Forwards || p.hops[i].Blame != why.Downstream {
		return fault{}
	}
	down, h := p.hops[i-1], p.hops[i]
	return found(i, codeJoinLost, fmt.Sprintf("%s sends Joins on %s, but %s has none on %s", down, down.incoming(), h, h.outgoing()),
		"Look for a firewall or switch that drops PIM (protocol 103) between them. If one has just been mended, the next Join comes within a minute.")
}

func (p path) lostPackets(i int) fault {
	if i+1 == len(p.hops) {
		return fault{}
	}
	h, up := p.hops[i], p.hops[i+1]
	sent, lost, _ := h.loss(up)
	leave := fmt.Sprintf("leave %s on %s", up, up.outgoing())
	const advice = "Look at what lies between the two: a switch (MLD snooping, storm control), a firewall, a tunnel, or a full queue."
	var f fault
	switch {
	case sent < fewPackets:
	case h.packets == 0 && h.MTU != 0 && up.Size > h.MTU:
		f = found(i, codeMTUMismatch, fmt.Sprintf("packets of %d bytes %s, but the MTU of %s is %d", up.Size, leave, h.incoming(), h.MTU),
			"Give both ends of the link the same MTU.")
	case h.packets == 0:
		f = found(i, codeDroppedBetween, fmt.Sprintf("packets %s, and are dropped before they reach %s on %s", leave, h, h.incoming()), advice)
	case lost >= leastLost && lost >= leastShare*sent:
		f = found(i, codePacketLoss, fmt.Sprintf("%.0f%% of the packets that should %s do not reach %s on %s", 100*lost/sent, leave, h, h.incoming()), advice)
		f.tentative = h.seconds < lossSeconds
	}
	if f.hop != 0 {
		f.tentative = f.tentative || h.Tentative || up.Tentative
	}
	return f
}

// symptom is for a stream that is missing though no hop that answers is at fault.
func (p path) symptom() (f fault) {
	if p.hops[0].Blame == why.Nobody {
		return f
	}
	if p.cut {
		return found(len(p.hops), codeNoAnswer, p.unanswered()+". Nor does it send the stream: it may have died, refuse our Hellos, or not hear them",
			"Run `pimd why` there. Check that pimd runs and has us as a neighbor, that the neighbors list allows us, "+
				"that firewalls at both ends pass protocol 103 and UDP port 33435, and that mtrace.enabled is on.")
	}
	for i, h := range p.hops {
		if h.Blame != why.Nobody && f.verdict.Code != why.WrongInterface.Code {
			f = p.verdictOf(i)
		}
	}
	// The hop's own advice would be to run this trace.
	if last := p.hops[len(p.hops)-1]; f.verdict.Code == why.SourceSilent.Code && !last.IsRP {
		f.verdict.Advice = fmt.Sprintf("No router up to %s has a fault to report. Look there, and at what lies beyond it on %s.", last, last.incoming())
	}
	// A hop that has the stream may be about to give up on its Registers.
	f.tentative = slices.ContainsFunc(p.hops, func(h hop) bool { return h.Tentative || h.noted && h.Blame == why.Nobody })
	return f
}

func (p path) unanswered() string {
	last := p.hops[len(p.hops)-1]
	return fmt.Sprintf("%s, the neighbor of %s on %s, does not answer", last.Remote, last, last.incoming())
}
