package mtrace

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/internal/router/why"
)

// line is a row of routers on virtual time, from the listener's to the source's.
type line struct {
	routers []*router
	rates   []uint64     // packets a second
	cutOff  map[int]bool // routers whose unicast does not reach the client
	replies int
}

func newLine(length int) *line {
	l := &line{cutOff: map[int]bool{}}
	for i := range length {
		r := newRouter()
		r.view.Local, r.view.Direct = addr(fmt.Sprintf("2001:db8:%x::1", i+1)), i == length-1
		r.view.Note = Note{InName: "up", OutName: "down", Joined: true, Forwards: true, Verdict: api.Step{Detail: strings.Repeat("fine ", 20)}}
		l.routers, l.rates = append(l.routers, r), append(l.rates, 100)
	}
	return l
}

func (l *line) carry(from int, sent []Datagram) {
	for _, d := range sent {
		to := 0
		switch d.IfIndex {
		case in:
			to, d.IfIndex, d.Src = from+1, out, netip.AddrPortFrom(downstream, Port)
		case out:
			to, d.IfIndex, d.Src = from-1, in, netip.AddrPortFrom(upstream, Port)
		}
		if r := l.routers[to]; d.IfIndex != 0 || !l.cutOff[from] {
			l.carry(to, r.Receive(r.now, &r.cfg, d))
		}
	}
}

func (l *line) trace(t *testing.T) api.Trace {
	t.Helper()
	first, id := l.routers[0], uint16(0)
	client := Client{
		Address: netip.AddrPortFrom(first.view.Local, Port),
		Random:  func() uint16 { id++; return id },
		Exchange: func(_ context.Context, query Message, take func(Message) bool) error {
			var replies []Message
			first.Deliver = func(m Message) bool { replies = append(replies, m); return true }
			l.carry(0, first.Start(first.now, query))
			l.replies = len(replies)
			for i := len(replies) - 1; i >= 0 && !take(replies[i]); { // out of order
				i--
			}
			return nil
		},
		Pause: func(context.Context) error {
			for i, r := range l.routers {
				r.now, r.view.Packets = r.now.Add(time.Second), r.view.Packets+l.rates[i]
			}
			return nil
		},
	}
	trace, err := client.Trace(t.Context(), flow)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

// starve has the first n routers get nothing.
func (l *line) starve(n int) {
	for i, r := range l.routers[:n] {
		l.rates[i], r.view.Note.Blame, r.view.Note.Verdict.Code = 0, why.Upstream, "source_silent"
	}
}

func expect(t *testing.T, trace api.Trace, hops, broken int, code string) {
	t.Helper()
	equal(t, "hops, the broken one, and its code", []any{len(trace.Hops), trace.BrokenHop, trace.Verdict.Code}, []any{hops, broken, code})
}

func TestALongPathComesInSeveralReplies(t *testing.T) {
	l := newLine(40)
	trace := l.trace(t)
	expect(t, trace, 40, 0, "")
	equal(t, "several Replies", l.replies > 4, true)
	for i, h := range trace.Hops {
		equal(t, "a hop", []any{h.Router, *h.PacketRate, h.FirstHop}, []any{l.routers[i].view.Local, 100.0, i == 39})
	}
}

func TestASilentHopIsNamed(t *testing.T) {
	l := newLine(5)
	l.routers[2].cfg.Enabled = false
	trace := l.trace(t)
	expect(t, trace, 3, 0, "")
	equal(t, "the last hop", trace.Hops[2], api.Hop{Hop: 3, Router: upstream})

	l.starve(2)
	expect(t, l.trace(t), 3, 3, codeNoAnswer)
}

func TestRepliesComeBackWithoutUnicast(t *testing.T) {
	l := newLine(9)
	for i := range l.routers {
		l.cutOff[i] = true
	}
	l.starve(9)
	l.routers[8].view.Note.Blame, l.routers[8].view.Note.Verdict.Code = why.Here, "no_route_to_rp"
	expect(t, l.trace(t), 9, 9, "no_route_to_rp")
}

func TestLossBetweenHops(t *testing.T) {
	for _, c := range []struct {
		rate, upstream uint64
		broken         int
		code           string
		loss           float64
	}{
		{100, 100, 0, "", 0}, {99, 100, 0, "", 0}, {95, 100, 0, "", 5}, {120, 100, 0, "", 0},
		{50, 100, 2, codePacketLoss, 50}, {0, 100, 2, codeDroppedBetween, 100}, {0, 1, 2, codeDroppedBetween, 100},
		{5, 10, 2, codePacketLoss, 50}, {8, 10, 2, codePacketLoss, 20}, {1, 2, 2, codePacketLoss, 50},
	} {
		l := newLine(4)
		l.rates = []uint64{c.rate, c.rate, c.upstream, c.upstream}
		trace := l.trace(t)
		expect(t, trace, 4, c.broken, c.code)
		equal(t, "loss", *trace.Hops[1].Loss, c.loss)
	}
}

func TestALoopEndsTheTrace(t *testing.T) {
	l := newLine(maxHops)
	for i, r := range l.routers[1:] {
		r.view.Local = l.routers[1+i%3].view.Local
	}
	expect(t, l.trace(t), 5, 2, why.RoutingLoop.Code)
}

func TestAnotherRouterIsJudgedByItsForwardingCode(t *testing.T) {
	ours := Response{In: in, Local: own, Remote: upstream, Augments: []Augment{Note{Blame: why.Upstream}.augment()}}
	p := pass{hops: []Response{ours, {In: 7, Out: 8, Local: host, Remote: upstream, Code: PruneReceived}}}
	trace, _ := measure(p, p).judge(flow)
	expect(t, trace, 2, 2, codeForwarding)
	equal(t, "its interfaces and code", []string{trace.Hops[1].Incoming, trace.Hops[1].Outgoing, trace.Hops[1].ForwardingCode}, []string{"#7", "#8", "PRUNE_RCVD"})
}
