package netstate

import (
	"fmt"
	"net/netip"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	"pimd/mroute"
	"pimd/test/labtest"
)

var (
	must   = labtest.Must
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

// bench is router r with two neighbors. It follows r's changes as the daemon
// does: it learns of links only from them, and looks up only what they name.
//
//	a (fe80::2) --2001:db8:1::/64-- r --2001:db8:2::/64-- b (fe80::3)
type bench struct {
	*State
	t       testing.TB
	lab     *lab.Lab
	r, a, b *lab.Node
	links   map[mroute.IfIndex]mroute.Link
	routes  map[netip.Addr]mroute.RPF
}

func draw(t testing.TB) *bench {
	l := labtest.New(t)
	b := &bench{t: t, lab: l, r: l.Router("r"), a: l.Router("a"), b: l.Router("b")}
	l.Link(b.r, b.a)
	l.Link(b.r, b.b)
	must(t, l.Route())
	return b
}

func (b bench) open(options Options) *bench {
	b.t.Helper()
	must(b.t, b.r.Do(func() (err error) { b.State, err = Open(options); return err }))
	b.t.Cleanup(func() { must(b.t, b.Close()) })
	b.links, b.routes = map[mroute.IfIndex]mroute.Link{}, map[netip.Addr]mroute.RPF{}
	links, err := b.Links()
	must(b.t, err)
	b.apply(Change{Links: links})
	return &b
}

// ip runs commands of ip(8) on r.
func (b *bench) ip(commands ...string) {
	b.t.Helper()
	must(b.t, b.tryIP(commands...))
}

func (b *bench) tryIP(commands ...string) error {
	b.t.Helper()
	if _, err := exec.LookPath("ip"); err != nil {
		labtest.Unable(b.t, "iproute2", err)
	}
	cmd := exec.Command("ip", "-6", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	p, err := b.r.Command(cmd)
	if err == nil && p.Wait() != nil {
		err = fmt.Errorf("ip: %s", p.Output())
	}
	return err
}

func (b *bench) apply(c Change) {
	for _, index := range c.Removed {
		delete(b.links, index)
	}
	for _, link := range c.Links {
		b.links[link.Index] = link
	}
	for a := range b.routes {
		if c.AllRoutes || slices.ContainsFunc(c.Prefixes, func(p netip.Prefix) bool { return p.Contains(a) }) {
			b.lookUp(a)
		}
	}
}

func (b *bench) lookUp(a netip.Addr) {
	r, err := b.Lookup(a)
	must(b.t, err)
	b.routes[a] = r
}

// await takes in changes until describe gives what is wanted.
func (b *bench) await(want string, describe func() string) {
	b.t.Helper()
	deadline := time.After(labtest.Patience)
	for describe() != want {
		select {
		case c := <-b.Changes():
			b.apply(c)
		case <-deadline:
			b.t.Fatalf("got %q, want %q", describe(), want)
		}
	}
}

// route awaits "PREFIX PREFERENCE/METRIC LINK[,GATEWAY]...", or "none".
func (b *bench) route(to, want string) {
	b.t.Helper()
	if _, known := b.routes[addr(to)]; !known {
		b.lookUp(addr(to))
	}
	b.await(want, func() string {
		r := b.routes[addr(to)]
		if reflect.DeepEqual(r, mroute.RPF{}) {
			return "none"
		}
		s := fmt.Sprintf("%s %d/%d", r.Prefix, r.Preference, r.Metric)
		for _, hop := range r.NextHops {
			if s += " " + b.links[hop.IfIndex].Name; hop.Gateway.IsValid() {
				s += "," + hop.Gateway.String()
			}
		}
		return s
	})
}

// link awaits "MTU up|down [ADDRESS...]", or "none".
func (b *bench) link(name, want string) {
	b.t.Helper()
	b.await(want, func() string {
		for _, l := range b.links {
			if l.Name == name {
				return fmt.Sprint(l.MTU, " ", map[bool]string{true: "up", false: "down"}[l.Up], " ", l.Addrs)
			}
		}
		return "none"
	})
}
