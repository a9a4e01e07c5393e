package sixpe_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/test/labtest"
)

// BenchmarkPrefixes has pe2 advertise a table. It reports the CPU time for each prefix that
// pe2 takes to send it, and pe1 to install it, to restart with it and to remove it; and
// how long pe1, with that table, takes to have its own island withdrawn.
func BenchmarkPrefixes(b *testing.B) {
	needMPLS(b)
	for _, size := range []int{1000, 10_000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) { benchmarkPrefixes(b, size) })
	}
}

func benchmarkPrefixes(b *testing.B, size int) {
	s := network{labtest.New(b), b}.star()
	s.staticLSPs(b)
	nth := func(i int) netip.Addr {
		return netip.AddrFrom16([16]byte{0xfd, 5: byte(i >> 16), byte(i >> 8), byte(i)})
	}
	for i := range size {
		prefix := &net.IPNet{IP: nth(i).AsSlice(), Mask: net.CIDRMask(64, 128)}
		must(b, s.pe2.Netlink.RouteAdd(&netlink.Route{Dst: prefix, LinkIndex: s.pe2.To(s.pe2.host.Node).Index, Protocol: unix.RTPROT_BIRD}))
	}
	await := func(what string, done func() bool) {
		for deadline := time.Now().Add(10 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
			if time.Now().After(deadline) {
				b.Fatal("timed out waiting for " + what)
			}
		}
	}
	report := func(cpu time.Duration, what string) {
		b.ReportMetric(float64(cpu.Microseconds())/float64(size), what+"-µs/prefix")
	}
	s.pe1.start(b, s.pe1.config(peer(s.pe2.id)))
	s.pe1.awaitLog(b, "started")
	empty, idle := s.pe1.routeCount(b), s.pe1.cpu(b)
	s.pe2.start(b, s.pe2.config("redistribute = ['bird']", peer(s.pe1.id)))
	await("the routes", func() bool { return s.pe1.routeCount(b) == empty+size+1 })
	report(s.pe2.cpu(b)-idle, "send")
	report(s.pe1.cpu(b)-idle, "install")

	s.pe1.halt(b, syscall.SIGUSR2)
	s.pe1.run(b)
	await("the restart", func() bool { return strings.Contains(s.pe1.daemon.Output(), "restart complete") })
	report(s.pe1.cpu(b)-idle, "restart")
	if got := s.pe1.routeCount(b); got != empty+size+1 {
		b.Fatalf("%d routes are left after the restart", got-empty)
	}

	before, start := s.pe2.routeCount(b), time.Now()
	must(b, s.pe1.To(s.pe1.host.Node).Down())
	await("the withdrawal", func() bool { return s.pe2.routeCount(b) < before })
	b.ReportMetric(float64(time.Since(start).Milliseconds()), "withdrawal-ms")
	s.pe1.peer(b, s.pe2.id) // answered when the daemon has finished
	settled, full := s.pe1.cpu(b), s.pe1.routeCount(b)

	must(b, s.pe2.daemon.Signal(syscall.SIGTERM))
	await("the removal", func() bool { return s.pe1.routeCount(b) == full-size-1 })
	report(s.pe1.cpu(b)-settled, "remove")
	b.ReportMetric(0, "ns/op")
}

func (p *pe) cpu(b *testing.B) time.Duration {
	const schedulerTime = 2 // with the process ID, the clock of clock_getcpuclockid(3)
	var used unix.Timespec
	must(b, unix.ClockGettime(int32(^p.daemon.Pid()<<3|schedulerTime), &used))
	return time.Duration(used.Nano())
}

func (p *pe) routeCount(b *testing.B) (routes int) {
	must(b, p.Do(func() error {
		stats, err := os.ReadFile("/proc/thread-self/net/rt6_stats")
		if err == nil {
			_, err = fmt.Sscanf(strings.Fields(string(stats))[3], "%x", &routes)
		}
		return err
	}))
	return routes
}
