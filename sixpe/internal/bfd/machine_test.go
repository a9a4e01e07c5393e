package bfd

import (
	"slices"
	"testing"
	"time"

	wire "github.com/osrg/gobgp/v4/pkg/packet/bfd"

	"pimd/test/must"
)

const ms = time.Millisecond

func upPair() (a, b *machine) {
	a, b = newMachine(Config{Interval: 200 * ms, Multiplier: 3}, 1), newMachine(Config{Interval: 50 * ms, Multiplier: 1}, 2)
	for range 2 {
		b.receive(a.packet(false))
		a.receive(b.packet(false))
	}
	return a, b
}

func TestSection686Transitions(t *testing.T) {
	const adminDown, down, initial, up = wire.StateAdminDown, wire.StateDown, wire.StateInit, wire.StateUp
	for from, byReceived := range map[wire.StateType][4]wire.StateType{
		down:    {adminDown: down, down: initial, initial: up, up: down},
		initial: {adminDown: down, down: initial, initial: up, up: up},
		up:      {adminDown: down, down: down, initial: up, up: up},
	} {
		for received, want := range byReceived {
			a, b := upPair()
			a.state, b.state = from, wire.StateType(received)
			if _, failed := a.receive(b.packet(false)); a.state != want || failed != (from == up && b.state == down) {
				t.Errorf("%s hears %s: got %s, failed %v", from, b.state, a.state, failed)
			}
		}
	}
}

func TestTimers(t *testing.T) {
	a, b := upPair()
	if a.detectionTime != 200*ms || b.detectionTime != 600*ms {
		t.Errorf("the detection times are %s and %s", a.detectionTime, b.detectionTime)
	}
	if got := []time.Duration{a.period(0), a.period(1), b.period(1)}; !slices.Equal(got, []time.Duration{150 * ms, 200 * ms, 180 * ms}) {
		t.Errorf("the periods are %v", got)
	}
	polls := a.packet(false).Poll && !a.packet(true).Poll
	if a.receive(b.packet(true)); !polls || a.packet(false).Poll {
		t.Error("want a Poll Sequence from Up to the Final")
	}
	if failed, p := a.expire(), a.packet(false); !failed || a.expire() || p.YourDiscriminator != 0 || p.DesiredMinTxInterval != 1e6 {
		t.Errorf("after the detection time: failed %v, and sends %+v", failed, p)
	}
}

func TestSection686Discards(t *testing.T) {
	a, b := upPair()
	good := must.Value(new(b.packet(false)).MarshalBinary())
	accepts := func(data []byte) bool {
		p, ok := parse(data)
		if ok {
			ok, _ = a.receive(p)
		}
		return ok
	}
	if !accepts(good) || !accepts(append(good, 0)) || accepts(good[:23]) || accepts(nil) {
		t.Error("want a packet of 24 bytes or more accepted, and no other")
	}
	for name, change := range map[string]struct {
		at    int
		value byte
	}{
		"version": {0, 0}, "multipoint": {1, good[1] | 1}, "authentication": {1, good[1] | 4}, "multiplier": {2, 0},
		"short": {3, 23}, "long": {3, 25}, "my discriminator": {7, 0}, "up without ours": {11, 0}, "another session": {11, 9},
	} {
		bad := slices.Clone(good)
		if bad[change.at] = change.value; accepts(bad) {
			t.Errorf("%s: accepted", name)
		}
	}
}
