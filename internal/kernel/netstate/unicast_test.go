package netstate

import (
	"fmt"
	"testing"
	"time"

	"pimd/config"
)

// RPF must agree with unicast forwarding.

func TestRoutesForSomeSendersOnly(t *testing.T) {
	for name, c := range map[string]struct {
		commands []string
		want     string
	}{
		"as on OpenWrt": {[]string{
			"route add default from 2001:db8:2::/64 via fe80::2 dev to-a", "route add default from 2001:db8:1::1 via fe80::2 dev to-a",
		}, "::/0 1/1024" + viaA},
		"longer than the default": {[]string{
			"route add default via fe80::3 dev to-b", "route add 2001:db8:f::/48 from 2001:db8:2::/64 via fe80::2 dev to-a",
		}, "2001:db8:f::/48 1/1024" + viaA},
		"for others, beside a default": {[]string{
			"route add 2001:db8:f::/48 from 3fff::/20 via fe80::2 dev to-a", "route add default via fe80::3 dev to-b",
		}, "::/0 1/1024" + viaB},
		"for others alone": {[]string{"route add default from 3fff::/20 via fe80::2 dev to-a"}, "::/0 1/1024" + viaA},
		"a rule by source": {[]string{"route add default via fe80::2 dev to-a table 9", "rule add from 2001:db8:2::/64 table 9"}, "::/0 1/1024" + viaA},
		"a rule by link":   {[]string{"route add default via fe80::2 dev to-a table 9", "rule add iif to-b table 9"}, "::/0 1/1024" + viaA},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := draw(t).open(Options{})
			b.route(far, "none")
			b.ip(c.commands...)
			b.route(far, c.want)
			b.open(Options{}).route(far, c.want)
		})
	}
}

func TestARouteForAPrefixThatBecomesOurs(t *testing.T) {
	b := draw(t).open(Options{})
	b.ip("route add default via fe80::3 dev to-b", "route add 2001:db8:f::/48 from 3fff::/20 via fe80::2 dev to-a")
	b.route(far, "::/0 1/1024"+viaB)
	b.ip("address add 3fff::1/64 dev to-b nodad")
	b.route(far, "2001:db8:f::/48 1/1024"+viaA)
}

func TestAnExpiredRouteGivesWayAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		table string
		rpf   config.RPF
		want  string
	}{
		"main":                     {"main", config.RPF{}, "::/0 1/9" + viaB},
		"rpf.table":                {"6", config.RPF{Table: 6}, "::/0 1/9" + viaB},
		"a static route's gateway": {"main", config.RPF{Routes: []config.RPFRoute{{Prefix: prefix(far + "/128"), Via: addr("3fff::1")}}}, far + "/128 1/0" + viaB},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := draw(t)
			must(t, b.r.Sysctl("net/ipv6/route/gc_interval", "3600"))
			b.ip("route add default via fe80::3 dev to-b metric 9 table "+c.table, "route add default via fe80::2 dev to-a metric 1 expires 3 table "+c.table)
			b = b.open(Options{})
			must(t, b.SetRPF(c.rpf))
			b.route(far, c.want)
		})
	}
}

func TestConnectedSubnetsWinOverShorterRoutes(t *testing.T) {
	b := draw(t).open(Options{})
	b.ip("route add 2001:db8::/32 via fe80::3 dev to-b table 6", "route add unreachable 2001:db8::/33 table 7",
		"address add 2001:db8:7::1 peer 2001:db8:7::2 dev to-a nodad", "route add 2001:db8:8::/64 dev to-a")
	static := func(p string) config.RPF {
		return config.RPF{Routes: []config.RPFRoute{{Prefix: prefix(p), Via: addr("fe80::3"), Interface: "to-b"}}}
	}
	for _, rpf := range []config.RPF{{Table: 6}, {Table: 7}, static("2001:db8::/32"), static("::/0")} {
		must(t, b.SetRPF(rpf))
		clear(b.routes)
		b.route("2001:db8:1::2", "2001:db8:1::/64 0/256 to-a")
		b.route("2001:db8:7::2", "2001:db8:7::2/128 0/256 to-a")
	}
	b.route("2001:db8:8::2", "2001:db8:8::/64 1/1024 to-a")
	b.route(far, "::/0 1/0"+viaB)

	must(t, b.SetRPF(static("2001:db8:1::/64")))
	b.route("2001:db8:1::2", "2001:db8:1::/64 1/0"+viaB)
}

func TestAConnectedSubnetWinsOverALowerMetric(t *testing.T) {
	b := draw(t).open(Options{})
	b.ip("route add 2001:db8:f::/64 via fe80::3 dev to-b metric 32 proto bird", "route add 2001:db8:f::7 via fe80::3 dev to-b")
	b.route(far, "2001:db8:f::/64 101/32"+viaB)
	must(t, b.r.AddTentativeAddr("to-a", "2001:db8:f::2/64"))
	b.route(far, "2001:db8:f::/64 0/256 to-a")
	b.route("2001:db8:f::7", "2001:db8:f::7/128 1/1024"+viaB)
}

// The kernel announces a new route before look-ups find it. Telling many listeners makes that moment long.
func TestARouteIsFoundThoughItsNewsComesFirst(t *testing.T) {
	b := draw(t)
	for range 500 {
		must(t, b.r.Do(func() error {
			listener, err := subscribeRoutes()
			if err == nil {
				t.Cleanup(func() { listener.Close() })
			}
			return err
		}))
	}
	b = b.open(Options{})
	for i := range 10 {
		to, added := fmt.Sprintf("2001:db8:f00::%x", i+1), make(chan error)
		b.route(to, "none")
		go func() {
			time.Sleep(4 * routePause) // for the reader to wait again
			added <- b.r.AddRoute(to+"/128", b.a.To(b.r))
		}()
		b.route(to, to+"/128 1/1024 to-a,fe80::2")
		must(t, <-added)
	}
}
