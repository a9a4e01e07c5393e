package mtrace

import (
	"cmp"
	"fmt"
	"math"

	"pimd/internal/api"
	"pimd/internal/router/why"
)

// path is a tree's branch, as two passes have measured it.
type path struct {
	hops []hop
	cut  bool // the hop after the last did not answer
}

// hop is one router of a path.
type hop struct {
	Response
	Note
	noted bool // it is a pimd

	counted bool
	packets float64 // between the passes
	seconds float64
}

func measure(first, last pass) path {
	p := path{cut: last.cut}
	for i, r := range last.hops {
		h := hop{Response: r, seconds: r.Arrival.secondsSince(first.hops[i].Arrival)}
		if n := r.note(); n != nil {
			h.Note, h.noted = *n, true
		}
		// A Response without an incoming interface has no count either.
		if h.seconds > 0 && r.Packets != NoCount && r.In != 0 {
			h.counted, h.packets = true, float64(r.Packets-first.hops[i].Packets)
		}
		p.hops = append(p.hops, h)
	}
	return p
}

func (h hop) String() string { return h.Local.String() }

func (h hop) incoming() string { return cmp.Or(h.InName, indexName(h.In)) }
func (h hop) outgoing() string { return cmp.Or(h.OutName, indexName(h.Out)) }

func indexName[Index ~int32](index Index) string {
	if index == 0 {
		return ""
	}
	return fmt.Sprint("#", uint32(index))
}

// isFirstHop is section 5.8.1.
func (h hop) isFirstHop() bool { return h.In != 0 && !h.Remote.IsValid() && h.PrefixLen != SharedTree }

// forwards reports whether the hop sends the flow toward the listener, by its own account.
func (h hop) forwards() bool {
	if h.noted {
		return h.Forwards && h.Blame != why.Here
	}
	return h.Code == NoError || h.Code == ReachedRP || h.Code == NoSpace
}

// loss returns how many packets h should have had from the hop before it on their way,
// and how many of them it lacks (section 7.3). The passes do not reach both at the same instant.
func (h hop) loss(up hop) (sent, lost float64, known bool) {
	if !h.counted || !up.counted || !up.forwards() || up.packets == 0 {
		return 0, 0, false
	}
	sent = up.packets / up.seconds * h.seconds
	if lost = sent - h.packets; lost < 2 && h.packets > 0 {
		lost = 0
	}
	return sent, lost, true
}

// rows lists the hops, with the one that did not answer.
func (p path) rows() (rows []api.Hop) {
	for i, h := range p.hops {
		row := api.Hop{
			Hop: i + 1, Router: h.Local, Answered: true, Incoming: h.incoming(), Outgoing: h.outgoing(), Upstream: h.Remote,
			RP: h.RP, IsRP: h.IsRP || h.Code == ReachedRP, FirstHop: h.isFirstHop(), ForwardingCode: h.Code.String(), Code: h.Verdict.Code,
		}
		if h.counted {
			row.PacketRate = new(math.Round(10*h.packets/h.seconds) / 10)
		}
		if i+1 < len(p.hops) {
			if sent, lost, known := h.loss(p.hops[i+1]); known {
				row.Loss = new(math.Round(1000*lost/sent) / 10)
			}
		}
		rows = append(rows, row)
	}
	if p.cut {
		rows = append(rows, api.Hop{Hop: len(rows) + 1, Router: p.hops[len(p.hops)-1].Remote})
	}
	return rows
}
