package pim

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/pim/wire"
)

// The benchmarks pass the harness by: the router's output is dropped unread.

// joinsOf packs Join(S,G) entries of d1, 30 to a message.
func joinsOf(n int, flow func(int) mroute.Flow) (packets []mroute.Packet) {
	msg := &wire.JoinPrune{Upstream: addr("me"), Holdtime: 210}
	for i := range n {
		f := flow(i)
		msg.Groups = append(msg.Groups, wire.GroupSet{Group: netip.PrefixFrom(f.Group, 128), Joins: []wire.Source{{Addr: f.Source}}})
		if len(msg.Groups) == 30 || i == n-1 {
			packets = append(packets, packetOf(down, addr("d1"), wire.AllPIMRouters, msg))
			msg.Groups = nil
		}
	}
	return packets
}

// channels are SSM flows of 100 sources, each to a group of its own.
func channels(i int) mroute.Flow { return mroute.Flow{Source: nth("S", i%100), Group: nth("SSM", i)} }

// feed gives each packet a step of its own.
func (w *world) feed(packets []mroute.Packet) {
	for _, p := range packets {
		w.r.Advance(w.now.Std())
		w.r.Receive(p)
		w.settleQuietly()
	}
}

func (w *world) settleQuietly() {
	w.r.Settle()
	w.rec.Begin(w.now)
}

func (w *world) runQuietly(d time.Duration) {
	end := w.now.Add(d)
	for w.next().Due(end) {
		w.now = w.next()
		w.r.Advance(w.now.Std())
		w.settleQuietly()
	}
	w.now = end
}

func heapInUse() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// benchmarkNewRoutes measures packets that make n routes in a new router.
func benchmarkNewRoutes(b *testing.B, prepare script, packets []mroute.Packet, n int) {
	var bytes float64
	for b.Loop() {
		b.StopTimer()
		w := startWorld(b)
		prepare(w)
		before, routes := heapInUse(), w.r.Totals().Routes
		b.StartTimer()
		w.feed(packets)
		b.StopTimer()
		bytes = heapInUse() - before
		equal(b, "new routes", w.r.Totals().Routes-routes, n)
		b.StartTimer()
	}
	b.ReportMetric(bytes/float64(n), "B/route")
	reportEach(b, n, "ns/route")
}

func reportEach(b *testing.B, n int, unit string) {
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(n), unit)
}

func BenchmarkJoins(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) { benchmarkNewRoutes(b, nothing, joinsOf(n, channels), n) })
	}
}

func BenchmarkSourcesInOneGroup(b *testing.B) {
	for _, n := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			benchmarkNewRoutes(b, listens(hosts, "*"), joinsOf(n, manySources), n)
		})
	}
}

// One iteration is a Join period: every route is refreshed from below, and refreshes itself above.
func BenchmarkRefreshPeriod(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			w, packets := startWorld(b), joinsOf(n, channels)
			w.feed(packets)
			for b.Loop() {
				w.runQuietly(time.Minute)
				w.feed(packets)
			}
			equal(b, "routes", w.r.Totals().Routes, n)
			reportEach(b, n, "ns/route")
		})
	}
}

func BenchmarkRegisters(b *testing.B) {
	const n = 10_000
	rp := all(func(w *world) { w.becomeRP() }, listens(hosts, "*"))
	var packets []mroute.Packet
	for i := range n {
		packets = append(packets, registerOf("DR", "RP", manySources(i), 1))
	}
	// Forwarding lowers the hop limit in place.
	rewind := func(*world) {
		for _, p := range packets {
			p.Payload[wire.RegisterHeaderLen+7] = dataHopLimit
		}
	}
	b.Run("new sources", func(b *testing.B) { benchmarkNewRoutes(b, all(rp, rewind), packets, n) })
	b.Run("known sources", func(b *testing.B) {
		w := startWorld(b)
		all(rp, rewind)(w)
		w.feed(packets)
		for b.Loop() {
			rewind(w)
			w.feed(packets)
		}
		w.expectCount(relayed, uint64(b.N+1)*n)
		reportEach(b, n, "ns/Register")
	})
}
