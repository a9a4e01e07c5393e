package bfd

import (
	"math/rand/v2"
	"testing"
	"time"

	"pimd/internal/base/timer"
)

// singles are two sessions that hear each other at once.
type singles struct {
	a, b  *Single
	now   timer.Time
	ended bool // a's session
}

func upSingles(t *testing.T) *singles {
	p, random := &singles{now: 1}, rand.New(rand.NewPCG(1, 2))
	p.a = NewSingle(200*time.Millisecond, 3, random, func(payload []byte) { p.b.Receive(payload, p.now) })
	p.b = NewSingle(50*time.Millisecond, 3, random, func(payload []byte) { p.ended = p.a.Receive(payload, p.now) || p.ended })
	for range 500 {
		p.now = p.now.Add(10 * time.Millisecond)
		p.ended = p.a.Expire(p.now) || p.ended
		p.a.Transmit(p.now)
		p.b.Transmit(p.now)
	}
	if state, _ := p.a.State(); state != Up || p.ended {
		t.Fatalf("the session is %s, and has ended: %v", state, p.ended)
	}
	return p
}

func TestSingleEndsAfterTheDetectionTime(t *testing.T) {
	p := upSingles(t)
	if p.a.Expire(p.now.Add(400*time.Millisecond)) || !p.a.Expire(p.now.Add(600*time.Millisecond)) {
		t.Error("want the end 600 ms after the last packet")
	}
}

func TestSingleTakesAdminDownForNoFailure(t *testing.T) {
	p := upSingles(t)
	p.b.Close(p.now)
	if state, _ := p.a.State(); state != Down || p.ended || p.a.Expire(p.now.Add(time.Minute)) {
		t.Errorf("the session is %s, and has ended: %v", state, p.ended)
	}
}

func TestSingleHeedsOnlyItsOwnPackets(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*control)
		ends   bool
	}{
		"the peer":        {func(*control) {}, true},
		"its new process": {func(c *control) { c.mine, c.yours = c.mine+1, 0 }, true},
		"another session": {func(c *control) { c.yours++ }, false},
		"malformed":       {func(c *control) { c.multiplier = 0 }, false},
		"authenticated":   {func(c *control) { c.flags = authenticated }, false},
	} {
		p := upSingles(t)
		down := p.b.session.local
		down.state = Down
		test.change(&down)
		payload := append(down.encode(), 1, minAuthLen)
		payload[3] += minAuthLen
		if ended := p.a.Receive(payload, p.now); ended != test.ends {
			t.Errorf("%s: ended %v", name, ended)
		}
	}
}
