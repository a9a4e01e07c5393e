package timer

import (
	"math/rand/v2"
	"testing"
)

func TestDeadlines(t *testing.T) {
	for _, c := range []struct {
		deadline     Time
		running, due bool
	}{{Off, false, false}, {9, true, true}, {10, true, true}, {11, true, false}, {Never, true, false}} {
		if running, due := c.deadline.Running(), c.deadline.Due(10); running != c.running || due != c.due {
			t.Errorf("%+v: running %v, due %v", c, running, due)
		}
	}
}

func TestEarliest(t *testing.T) {
	for want, deadlines := range map[Time][]Time{Off: {Off, Off}, 3: {Off, 5, 3, Off, Never}, Never: {Never, Off}} {
		if got := Earliest(deadlines...); got != want {
			t.Errorf("Earliest(%v) = %v, want %v", deadlines, got, want)
		}
	}
}

func TestQueueAgreesWithAScan(t *testing.T) {
	type item struct {
		Slot
		deadline Time
	}
	var q Queue[*item]
	items, rng := make([]item, 50), rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		it := &items[rng.IntN(len(items))]
		it.deadline = Time(rng.IntN(100))
		if q.Set(it, it.deadline); rng.IntN(10) == 0 {
			it.deadline = Off
			q.Set(it, Never)
		}
		first := Off
		for i := range items {
			first = Earliest(first, items[i].deadline)
		}
		if q.Next() != first {
			t.Fatalf("Next() = %v, want %v", q.Next(), first)
		}
		now := Time(rng.IntN(30))
		popped, ok := q.PopDue(now)
		if ok != first.Due(now) || ok && popped.deadline != first {
			t.Fatalf("PopDue(%v) = %+v with the first deadline at %v", now, popped, first)
		}
		if ok {
			popped.deadline = Off
		}
	}
}
