package sim

import (
	"runtime"
	"testing"
	"time"
)

// BenchmarkThousandRouters runs 100 streams, to 50 listeners each, for ten
// minutes of a settled domain. It reports what that costs a router.
func BenchmarkThousandRouters(b *testing.B) {
	const routers, groups, listeners, period = 1000, 100, 50, 10 * time.Minute
	before := heapInUse()
	d := &domain{network: newNetwork(1)}
	for range routers {
		d.drawNode(0)
	}
	d.drawLinks()
	d.drawHosts(routers / 2)
	for range groups {
		d.addEmbeddedGroup()
	}
	d.boot()
	for _, g := range d.groups {
		for range listeners {
			d.after(d.upTo(time.Minute), func() { pick(d, d.hosts...).join(g.addr) })
		}
		d.after(d.upTo(time.Minute), func() { pick(d, d.hosts...).send(g.addr, 20*time.Second) })
	}
	d.run(afterTrouble)
	for _, r := range d.nodes {
		r.sent = 0
	}
	heap := heapInUse() - before

	for b.Loop() {
		d.run(period)
	}
	var routes, mostRoutes, sent, mostSent float64
	for _, r := range d.nodes {
		n, rate := float64(r.core.Status().Routes), float64(r.sent)/float64(b.N)/period.Minutes()
		routes, mostRoutes, sent, mostSent = routes+n, max(mostRoutes, n), sent+rate, max(mostSent, rate)
	}
	b.ReportMetric(routes/routers, "routes/router")
	b.ReportMetric(mostRoutes, "most-routes")
	b.ReportMetric(sent/routers, "messages/router/min")
	b.ReportMetric(mostSent, "most-messages/min")
	b.ReportMetric(heap/routers/1024, "KiB/router") // the simulator's share included
	d.observe(time.Minute)
	for _, fault := range d.faults {
		b.Error(fault)
	}
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
