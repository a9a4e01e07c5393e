package upcall

import (
	"testing"

	"pimd/mroute"
)

func TestQueueKeepsOrderAndShedsBulkFirst(t *testing.T) {
	const flood = 40_000
	q := NewQueue()
	packet := make([]byte, 1500)
	sent := 0
	for _, kind := range []mroute.UpcallKind{mroute.Punted, mroute.Miss} {
		for range flood {
			sent++
			q.Push(mroute.Upcall{Kind: kind, In: mroute.IfIndex(sent), Packet: packet})
		}
	}
	q.Push(mroute.Upcall{Kind: mroute.WrongInterface, In: mroute.IfIndex(sent + 1)})

	got := map[mroute.UpcallKind]int{}
	for last := mroute.IfIndex(0); got[mroute.WrongInterface] == 0; {
		for _, u := range <-q.Upcalls() {
			if u.In <= last {
				t.Fatalf("upcall %d came after %d", u.In, last)
			}
			last = u.In
			got[u.Kind]++
		}
	}
	if got[mroute.Punted] == flood || got[mroute.Miss] < 1000 || int(q.Lost()) != sent-got[mroute.Punted]-got[mroute.Miss] {
		t.Errorf("of %d upcalls, got %v and lost %d", sent, got, q.Lost())
	}
	q.Close()
	if _, open := <-q.Upcalls(); open {
		t.Error("the channel outlives the queue")
	}
}
