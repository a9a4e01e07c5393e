package netstate

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/internal/tool/lab"
)

const (
	far        = "2001:db8:f::1"
	viaA, viaB = " to-a,fe80::2", " to-b,fe80::3"
)

func TestKindsOfRoute(t *testing.T) {
	b := draw(t).open(Options{})
	b.route(far, "none")
	for _, step := range [][2]string{
		{"2001:db8:f::/48 via fe80::2 dev to-a", "1/1024" + viaA},
		{"blackhole 2001:db8:f::/48", ""},
		{"2001:db8:f::/48 via 2001:db8:2::3 proto ospf", "110/1024 to-b,2001:db8:2::3"},
		{"unreachable 2001:db8:f::/48", ""},
		{"2001:db8:f::/48 dev to-a proto isis", "115/1024 to-a"},
		{"prohibit 2001:db8:f::/48", ""},
		{"2001:db8:f::/48 via ::ffff:192.0.2.1 dev to-a onlink proto bgp", "20/1024 to-a,::ffff:192.0.2.1"},
		{"throw 2001:db8:f::/48", ""},
		{"2001:db8:f::/48 via fe80::3 dev to-b proto rip metric 7", "120/7" + viaB},
	} {
		b.ip("route replace " + step[0])
		if step[1] == "" {
			b.route(far, "none")
		} else {
			b.route(far, "2001:db8:f::/48 "+step[1])
		}
	}
	must(t, b.r.AddAddr("lo", "2001:db8:7::7/128"))
	b.ip("route add default via fe80::2 dev to-a")
	b.route("2001:db8:7::7", "2001:db8:7::7/128 0/0 lo")
	b.route("2001:db8:1::1", "2001:db8:1::1/128 0/0 to-a")
	b.route("2001:db8:1::2", "2001:db8:1::/64 0/256 to-a")
	b.route("3fff::1", "::/0 1/1024"+viaA)
	b.route("fe80::2", "none")
	b.route("ff0e::1", "none")

	b.ip("route add default via fe80::3 dev to-b table 9", "rule add to 3fff::/20 table 9")
	b.route("3fff::1", "::/0 1/1024"+viaB)
	b.ip("rule del to 3fff::/20 table 9")
	b.route("3fff::1", "::/0 1/1024"+viaA)
}

func TestAFailedLookupIsAnError(t *testing.T) {
	b := draw(t).open(Options{})
	must(t, b.Close())
	if r, err := b.Lookup(addr(far)); err == nil {
		t.Errorf("got %+v from a closed socket", r)
	}
}

func TestECMPHasTheLiveHops(t *testing.T) {
	b := draw(t).open(Options{})
	const entry = "2001:db8:f::/48 1/1024"
	b.ip("route add 2001:db8:f::/48 nexthop via fe80::3 dev to-b nexthop via fe80::2 dev to-a")
	b.route(far, entry+viaA+viaB)
	for _, port := range []*lab.Port{b.a.To(b.r), b.r.To(b.a)} {
		must(t, port.Down())
		b.route(far, entry+viaB)
		must(t, port.Up())
		b.route(far, entry+viaA+viaB)
	}
}

func TestNexthopObjects(t *testing.T) {
	for _, mode := range []string{"0", "1"} {
		t.Run("nexthop_compat_mode="+mode, func(t *testing.T) {
			b := draw(t).open(Options{})
			const entry = "2001:db8:f::/48 1/1024"
			must(t, b.r.Sysctl("net/ipv4/nexthop_compat_mode", mode))
			b.ip("nexthop add id 1 via fe80::2 dev to-a", "nexthop add id 2 via fe80::3 dev to-b", "route add 2001:db8:f::/48 nhid 1")
			b.route(far, entry+viaA)
			b.ip("nexthop replace id 1 via fe80::9 dev to-a")
			b.route(far, entry+" to-a,fe80::9")

			_, err := b.r.Run("ip", "nexthop", "add", "id", "3", "group", "2/1") // a group has no family
			must(t, err)
			b.ip("route replace 2001:db8:f::/48 nhid 3")
			b.route(far, entry+" to-a,fe80::9"+viaB)
			must(t, b.a.To(b.r).Down())
			b.route(far, entry+viaB)

			must(t, b.SetRPF(config.RPF{Table: 6}))
			b.ip("route add 2001:db8::/32 nhid 3 table 6")
			b.route(far, "2001:db8::/32 1/1024"+viaB)
			b.ip("nexthop del id 2")
			b.route(far, "none")
		})
	}
}

func TestStaticRPFRoutes(t *testing.T) {
	b := draw(t).open(Options{})
	b.ip("route add 2001:db8:f::1/128 dev to-a")
	b.route(far, "2001:db8:f::1/128 1/1024 to-a")
	must(t, b.SetRPF(config.RPF{Routes: []config.RPFRoute{
		{Prefix: prefix("::/0"), Via: addr("2001:db8:2::3")},
		{Prefix: prefix("2001:db8:f::/64"), Via: addr("2001:db8:e::1")},
		{Prefix: prefix("2001:db8:f::/48"), Via: addr("fe80::2"), Interface: "to-a"},
	}}))
	b.route(far, "2001:db8:f::/48 1/0"+viaA)
	b.route("2001:db8:1::1", "2001:db8:1::1/128 0/0 to-a")

	must(t, b.a.To(b.r).Down())
	b.route(far, "::/0 1/0 to-b,2001:db8:2::3")
	b.ip("route add 2001:db8:e::/48 via fe80::3 dev to-b")
	b.route(far, "2001:db8:f::/64 1/0"+viaB)

	must(t, b.SetRPF(config.RPF{}))
	b.route(far, "none")
}

func TestRPFTable(t *testing.T) {
	b := draw(t).open(Options{})
	const usual = "2001:db8:f::/64 1/1024" + viaA
	b.ip("route add 2001:db8:f::/64 via fe80::2 dev to-a")
	must(t, b.SetRPF(config.RPF{Table: 600}))
	b.route(far, usual)
	for _, step := range [][2]string{
		{"add default via fe80::2 dev to-a", "::/0 1/1024" + viaA},
		{"add 2001:db8::/32 via fe80::9 dev to-a metric 9", "2001:db8::/32 1/9 to-a,fe80::9"},
		{"add 2001:db8::/32 via fe80::3 dev to-b metric 5 proto bgp", "2001:db8::/32 20/5" + viaB},
		{"add unreachable 2001:db8:f::/48", "none"},
		{"replace throw 2001:db8:f::/48", usual},
		{"del 2001:db8:f::/48", "2001:db8::/32 20/5" + viaB},
	} {
		b.ip("route " + step[0] + " table 600")
		b.route(far, step[1])
	}
	must(t, b.b.To(b.r).Down())
	b.route(far, "2001:db8::/32 1/9 to-a,fe80::9")
	must(t, b.SetRPF(config.RPF{}))
	b.route(far, usual)
}

func TestLookupsShareTheirNextHops(t *testing.T) {
	b := draw(t)
	b.ip("route add default nexthop via fe80::3 dev to-b nexthop via fe80::2 dev to-a")
	b = b.open(Options{})
	first, err := b.Lookup(addr(far))
	must(t, err)
	second, err := b.Lookup(addr(far).Next())
	if err != nil || len(first.NextHops) != 2 || &first.NextHops[0] != &second.NextHops[0] {
		t.Errorf("got %+v and %+v, %v", first, second, err)
	}
}

// BenchmarkLookup sets Lookup beside the netlink library's.
func BenchmarkLookup(b *testing.B) {
	k := draw(b).open(Options{})
	k.ip("route add default via fe80::2 dev to-a")
	for name, lookUp := range map[string]func(netip.Addr) error{
		"netstate": func(a netip.Addr) error { _, err := k.Lookup(a); return err },
		"library":  func(a netip.Addr) error { _, err := k.r.Netlink.RouteGet(a.AsSlice()); return err },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for a := addr(far); b.Loop(); a = a.Next() {
				if err := lookUp(a); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkFullTable reports the CPU spent on hearing of 200,000 routes, as a
// share of what ip(8) and the kernel spent on adding them.
func BenchmarkFullTable(b *testing.B) {
	var commands []byte
	for i := range 200_000 {
		commands = fmt.Appendf(commands, "route add 3fff:%x:%x::/48 via fe80::2 dev to-a\n", i>>16, i&0xffff)
	}
	file := filepath.Join(b.TempDir(), "routes")
	must(b, os.WriteFile(file, append(commands, "route add default dev to-b\n"...), 0o600))
	cpu := func(who int) float64 {
		var usage unix.Rusage
		must(b, unix.Getrusage(who, &usage))
		return float64(usage.Utime.Nano() + usage.Stime.Nano())
	}
	own, loader := cpu(unix.RUSAGE_SELF), cpu(unix.RUSAGE_CHILDREN)
	for b.Loop() {
		k := draw(b).open(Options{})
		k.route(far, "none")
		loading, err := k.r.Start("ip", "-6", "-batch", file)
		must(b, err)
		k.route(far, "::/0 1/1024 to-b")
		must(b, loading.Wait())
	}
	b.ReportMetric((cpu(unix.RUSAGE_SELF)-own)/(cpu(unix.RUSAGE_CHILDREN)-loader), "share")
}
