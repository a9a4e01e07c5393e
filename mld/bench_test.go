package mld

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/rpmap"
	"pimd/test/must"
)

// idleHost agrees to everything and keeps nothing.
type idleHost struct{}

func (idleHost) Send(mroute.Packet)                                            {}
func (idleHost) IsSSM(group netip.Addr) bool                                   { return rpmap.IsSSM(group) }
func (idleHost) SetInterest(mroute.IfIndex, mroute.Flow, mroute.Interest) bool { return true }
func (idleHost) SetLocal(mroute.IfIndex, netip.Addr, bool)                     {}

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
	settings, rec := config.DefaultInterface("eth0"), report.NewRecorder()
	r, now, before := New(idleHost{}, rec), epoch, heapBytes()
	r.SetInterface(now, mroute.Link{Index: lan, MTU: 1500}, ourAddr, &settings)
	for _, p := range joins {
		r.Receive(now, p)
	}
	rec.Events = nil
	held := heapBytes() - before
	b.ReportAllocs()
	for n := 0; b.Loop(); n = (n + 1) % len(joins) {
		now++
		if leaves != nil {
			r.Receive(now, leaves[n])
		}
		r.Receive(now, joins[n])
	}
	b.ReportMetric(held/float64(len(joins)), "B/membership")
}
