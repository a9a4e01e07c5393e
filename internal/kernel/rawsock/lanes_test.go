package rawsock

import (
	"net"
	"slices"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/test/labtest"
)

func numbered(index mroute.IfIndex, from string, number int) waiting {
	return waiting{Packet: mroute.Packet{IfIndex: index, Src: addr(from), Payload: native.AppendUint32(make([]byte, 0, 4), uint32(number))}}
}

func TestAFloodNeitherDisplacesNorDelaysAnotherLane(t *testing.T) {
	for name, c := range map[string]struct {
		discipline
		other waiting
	}{
		"another interface":     {forHellos, numbered(2, "2001:db8::1", 0)},
		"another Register's DR": {forRegisters, numbered(1, "2001:db8::2", 0)},
	} {
		q, kept := lanes{discipline: c.discipline, byKey: map[laneKey]*lane{}}, 0
		for q.push(numbered(1, "2001:db8::1", kept)) {
			kept++
		}
		if !q.push(c.other) || q.size > q.room {
			t.Fatalf("%s finds no room, with %d bytes taken", name, q.size)
		}
		isOther := func(p mroute.Packet) bool { return p.IfIndex == c.other.IfIndex && p.Src == c.other.Src }
		all, _ := q.offer(time.Now())
		q.take(len(all))
		if !slices.ContainsFunc(all, isOther) {
			t.Errorf("%s is not in the next batch", name)
		}
		for !q.empty() {
			batch, _ := q.offer(time.Now())
			q.take(len(batch))
			all = append(all, batch...)
		}
		all = slices.DeleteFunc(all, isOther)
		for i, p := range all {
			if native.Uint32(p.Payload) != uint32(i) {
				t.Fatalf("%s: packet %d is out of order", name, i)
			}
		}
		if len(all) != kept || q.size != 0 || len(q.byKey) != 0 {
			t.Errorf("%s: %d of %d came out, and %d bytes are left", name, len(all), kept, q.size)
		}
	}
}

func TestALaneOfSlowMessagesHoldsUpTheOthersForOne(t *testing.T) {
	q := lanes{discipline: forBursts, byKey: map[laneKey]*lane{}}
	for i, index := range []mroute.IfIndex{1, 1, 1, 2, 3, 3} {
		q.push(numbered(index, "fe80::1", i))
	}
	var order []uint32
	for !q.empty() {
		batch, _ := q.offer(time.Now())
		order = append(order, native.Uint32(batch[0].Payload))
		q.take(1)
	}
	if !slices.Equal(order, []uint32{0, 3, 4, 1, 5, 2}) || q.size != 0 {
		t.Errorf("the order is %v, and %d bytes are left", order, q.size)
	}
}

func TestOnlyRegistersWithDataExpire(t *testing.T) {
	a, b := pair(t)
	register := func(number int, flags byte) mroute.Packet {
		p := a.pim(typeRegister, 64, number<<8)
		p.Payload[4] = flags
		return p
	}
	// The handler is stuck with the first until we take it.
	a.send(a.SendPIM, register(0, 0x40))
	time.Sleep(registerPatience / 2)
	a.send(a.SendPIM, register(1, 0), register(2, 0x40), register(3, 0))
	time.Sleep(registerPatience + 10*time.Millisecond)
	if got := take(t, b.registers, 2); len(got) != 2 || got[1].Payload[4] != 0x40 {
		t.Errorf("got %v", got)
	}
	labtest.Eventually(t, "both are counted", func() bool { return b.Dropped().Expired == 2 })
}

func TestTheRoomForJoinsFollowsTheLimit(t *testing.T) {
	const joins, inAPacket = 1_000_000, 32
	for expected, fits := range map[int]bool{250_000: false, joins: true} {
		var s Sockets
		s.ExpectJoins(expected)
		left, payload := joins/inAPacket, make([]byte, 26+44*inAPacket)
		read := func(bool) (int, error) {
			if left <= 0 {
				return 0, net.ErrClosed
			}
			left -= batchSize
			return batchSize, nil
		}
		parse := func(int) (waiting, verdict) { return waiting{Packet: mroute.Packet{Payload: payload}}, deliver }
		s.control.run(forBursts, read, parse, func([]mroute.Packet) int { return 1 })
		if refused := s.control.refused.Load(); (refused == 0) != fits {
			t.Errorf("with %d expected, %d packets were refused", expected, refused)
		}
	}
}
