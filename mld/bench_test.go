package mld

import (
	"fmt"
	"runtime"
	"testing"

	"pimd/config"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

// idleHost agrees to everything and keeps nothing.
// loads give the record that joins the nth membership, and the type that leaves it.
var loads = []struct {
	name  string
	join  func(n int) *wire.Report
	leave wire.RecordType
}{
	{"groups", func(n int) *wire.Report { return oneRecord(wire.IsExclude, numbered(asmGroup, n)) }, wire.ToInclude},
	{"sources", func(n int) *wire.Report { return oneRecord(wire.Allow, ssmGroup, sourceNumber(n)) }, wire.Block},
}

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkReport shows that one report costs much the same in a table of any size.
func BenchmarkReport(b *testing.B) {
	for _, load := range loads {
		for _, size := range []int{1_000, 10_000, 100_000} {
			var joins, leaves []mroute.Packet
			for n := range size {
				m := load.join(n * 7919 % size)
				joins = append(joins, must.Value(wire.Packet(lan, m, hostAddr, wire.AllMLDv2Routers)))
				m.Records[0].Type = load.leave
				leaves = append(leaves, must.Value(wire.Packet(lan, m, hostAddr, wire.AllMLDv2Routers)))
			}
			b.Run(fmt.Sprintf("%s/refresh/%d", load.name, size), func(b *testing.B) { runLoad(b, joins, nil) })
			b.Run(fmt.Sprintf("%s/leave_and_answer/%d", load.name, size), func(b *testing.B) { runLoad(b, joins, leaves) })
		}
	}
}

func runLoad(b *testing.B, joins, leaves []mroute.Packet) {
	cfg := config.Default()
	cfg.Interfaces = []config.Interface{config.DefaultInterface("eth0")}
	r, now, before := must.Value(New(Options{Config: cfg})), epoch, heapBytes()
	r.SetLink(mroute.Link{Index: lan, Name: "eth0", MTU: 1500, Up: true, Address: ourAddr})
	for _, p := range joins {
		r.Receive(p)
	}
	held := heapBytes() - before
	b.ReportAllocs()
	for n := 0; b.Loop(); n = (n + 1) % len(joins) {
		now++
		r.Advance(now.Std())
		if leaves != nil {
			r.Receive(leaves[n])
		}
		r.Receive(joins[n])
		r.Settle()
	}
	b.ReportMetric(held/float64(len(joins)), "B/membership")
}
