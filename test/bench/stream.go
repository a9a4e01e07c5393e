package main

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/peer"
)

// This file has the cases with a stream of data.

const (
	videoPayload = 7 * 188 // MPEG-TS
	// inFlight is how many such packets fit a default socket buffer.
	inFlight = 64
)

// encapsulate has down send to a group whose RP never says stop.
func encapsulate(t *trial) {
	s := t.stand("[limits]\nregister_rate = 10_000_000")
	data := peer.SizedData(mroute.Flow{Source: s.down.Addr, Group: embedded(1, 1).Group}, 0, videoPayload)
	s.pump(s.down, data, func() int { return len(s.up.Heard().Registered) })
}

// decapsulate has up register a source whose packets never come natively.
func decapsulate(t *trial) {
	s := t.rp()
	register := s.up.Register(ownRP, peer.SizedData(mroute.Flow{Source: firstSource, Group: ownGroup}, 0, videoPayload))
	s.pump(s.up, register, func() int { return len(s.down.Heard().Data) })
}

// pump sends copies of a packet as fast as they come out. What takes a second is lost.
func (s *stand) pump(from *peer.Peer, packet []byte, arrived func() int) {
	for tries := 0; arrived() == 0; tries++ {
		if tries == 50 { // as an RP, FRR forwards only what comes natively
			if s.router != pim6d {
				s.must(errors.New("no packet arrives"))
			}
			s.record(0, "packets/s")
			return
		}
		s.must(from.Send(packet))
		time.Sleep(100 * time.Millisecond)
	}
	s.rest()
	before := arrived()
	cpu, start, progress := s.cpu(), time.Now(), time.Now()
	var sent, got, lost int
	for got+lost < s.size {
		for ; sent < min(s.size, got+lost+inFlight); sent++ {
			s.must(from.Send(packet))
		}
		if n := arrived() - before; n > got {
			got, progress = n, time.Now()
		} else if time.Sleep(poll / 4); time.Since(progress) > time.Second {
			lost, progress = sent-got, time.Now()
		}
		if time.Since(start) > s.limit {
			s.must(errors.New("time is up"))
		}
	}
	s.record(float64(got)/time.Since(start).Seconds(), "packets/s")
	s.record(1000*milliseconds(s.cpu()-cpu)/float64(s.size), "cpu-us/packet")
	s.record(float64(s.size-got), "lost")
}

// triangle is three routers, with a listener on the shared tree of ownGroup.
//
//	source --- first ------- last --- listener
//	              \-- rp --/
type triangle struct {
	*trial
	source, listener *peer.Peer
	rp, last         *lab.Node
	shortcut         *lab.Port // of last
	daemons          []*daemon
}

func (t *trial) triangle() triangle {
	source, first, rp, last, listener := t.Node("source"), t.Router("first"), t.Router("rp"), t.Router("last"), t.Node("listener")
	t.Chain(source, first, rp, last, listener)
	shortcut := t.Link(last, first).Ports[0]
	t.must(t.Err())
	t.must(rp.AddAddr("lo", ownRP.String()+"/128"), t.Route())
	n := triangle{t, t.peer(source.Ports[0]), t.peer(listener.Ports[0]), rp, last, shortcut, nil}
	n.daemons = []*daemon{t.start(rp, frequentHellos+rpRole), t.start(first, frequentHellos), t.start(last, frequentHellos)}
	for _, d := range n.daemons {
		d.awaitStatus("the routers are neighbors", func(s api.Status) bool { return s.Neighbors == 2 })
	}
	t.must(n.listener.Send(n.listener.Reports(mld.ToExclude, ownGroup)...))
	n.daemons[0].awaitStatus("the shared tree stands", func(s api.Status) bool { return s.Routes > 0 })
	return n
}

// stream sends for some seconds, at the trial's size in packets a second.
func (n triangle) stream(seconds int) error {
	flow, start := mroute.Flow{Source: n.source.Addr, Group: ownGroup}, time.Now()
	for i := range seconds * n.size {
		time.Sleep(time.Until(start.Add(time.Second * time.Duration(i) / time.Duration(n.size))))
		if err := n.source.Send(peer.Data(flow, uint64(i))); err != nil {
			return err
		}
	}
	for heard := -1; heard < len(n.listener.Heard().Data); time.Sleep(time.Second) { // for stragglers
		heard = len(n.listener.Heard().Data)
	}
	return nil
}

// onShortcut reports whether the shortest path has carried a tenth of a second of the stream.
func (n triangle) onShortcut() bool {
	link, err := n.last.Netlink.LinkByIndex(n.shortcut.Index)
	n.must(err)
	return link.Attrs().Statistics.RxPackets > uint64(20+n.size/10)
}

// switchover follows a new stream from Registers to the shared tree to the shortest path.
func switchover(t *trial) {
	const seconds = 2
	n := t.triangle()
	if t.must(n.stream(seconds)); !n.onShortcut() {
		t.must(errors.New("the stream never took the shortest path"))
	}
	data, seen := n.listener.Heard().Data, map[uint64]bool{}
	for _, d := range data {
		seen[d.Number] = true
	}
	t.record(float64(seconds*t.size-len(seen)), "lost")
	t.record(float64(len(data)-len(seen)), "duplicates")
	if len(seen) == seconds*t.size {
		return
	}
	for i, d := range n.daemons { // they say where the packets were lost
		for c, err := range d.client.Counters(context.Background(), api.Filter{}) {
			if t.must(err); c.Value > 0 && (c.Fault || strings.HasPrefix(c.Name, "data_")) {
				t.record(float64(c.Value), []string{"rp", "first", "last"}[i]+"/"+c.Name)
			}
		}
	}
}

// failover takes the shortcut down under a stream, and moves the route at once.
func failover(t *trial) {
	n, sent := t.triangle(), make(chan error, 1)
	go func() { sent <- n.stream(2) }()
	t.await("the stream takes the shortest path", 100*time.Millisecond, n.onShortcut)
	time.Sleep(500 * time.Millisecond)
	read := len(n.listener.Heard().Data)
	t.must(n.shortcut.Down(), n.last.AddRoute(netip.PrefixFrom(n.source.Addr, 64).Masked().String(), n.rp.To(n.last)))
	moved := time.Now()
	t.must(<-sent)
	var times []time.Time
	for _, d := range n.listener.Heard().Data[max(0, read-1):] {
		if times = append(times, d.Time); d.Time.After(moved) {
			t.record(milliseconds(longestGap(times)), "gap-ms")
			return
		}
	}
	t.must(errors.New("the stream never came back"))
}
