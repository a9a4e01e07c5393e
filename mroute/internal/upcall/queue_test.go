package upcall

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/mroute"
)

func TestQueueKeepsOrderAndShedsBulkFirst(t *testing.T) {
	const flood = 40_000
	q := NewQueue()
	packet := make([]byte, 1500)
	sent := int64(0)
	for _, kind := range []mroute.UpcallKind{mroute.Punted, mroute.Miss} {
		for range flood {
			sent++
			q.Push(mroute.Upcall{Kind: kind, In: 1, Packet: packet, Arrived: time.Unix(sent, 0)})
		}
	}
	q.Push(mroute.Upcall{Kind: mroute.WrongInterface, In: 1, Arrived: time.Unix(sent+1, 0)})

	got := map[mroute.UpcallKind]int{}
	for last := int64(0); got[mroute.WrongInterface] == 0; {
		for _, u := range <-q.Upcalls() {
			if u.Arrived.Unix() <= last {
				t.Fatalf("upcall %d came after %d", u.Arrived.Unix(), last)
			}
			last = u.Arrived.Unix()
			got[u.Kind]++
		}
	}
	if got[mroute.Punted] == flood || got[mroute.Miss] < 1000 || int(q.Lost()) != int(sent)-got[mroute.Punted]-got[mroute.Miss] {
		t.Errorf("of %d upcalls, got %v and lost %d", sent, got, q.Lost())
	}
	q.Close()
	if _, open := <-q.Upcalls(); open {
		t.Error("the channel outlives the queue")
	}
}

func TestQueueTakesAndServesAQuietInterfaceBesideFloods(t *testing.T) {
	const quiet = 9
	q := NewQueue()
	defer q.Close()
	packet := make([]byte, 1500)
	for n := range 80_000 {
		q.Push(mroute.Upcall{Kind: mroute.Miss, In: mroute.IfIndex(1 + n%4), Packet: packet})
	}
	q.Push(mroute.Upcall{Kind: mroute.Miss, In: quiet, Packet: packet})
	// The first batch may have been made before it came.
	if !slices.ContainsFunc(slices.Concat(<-q.Upcalls(), <-q.Upcalls()), func(u mroute.Upcall) bool { return u.In == quiet }) || q.Lost() == 0 {
		t.Errorf("it is not in the first two batches, and %d were lost", q.Lost())
	}
}

func TestDropsAreSummedAndBounded(t *testing.T) {
	var drops Drops
	for n := range 4 * maxDrops {
		drops.Add(mroute.Drop{Cause: mroute.TooBig, Flow: mroute.Flow{Group: netip.AddrFrom16([16]byte{0xff, byte(n >> 9), byte(n >> 1)})}, Packets: 3})
	}
	taken, sum := drops.Take(), uint64(0)
	for _, drop := range taken {
		sum += drop.Packets
	}
	if len(taken) != maxDrops+1 || sum != 3*4*maxDrops || drops.Take() != nil {
		t.Errorf("%d drops of %d packets", len(taken), sum)
	}
}
