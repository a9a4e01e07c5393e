package pim

import (
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/test/must"
)

// Every test starts with this network. The router is the DR on all four LANs.
//
//	      RP                  S
//	      :                   :
//	   u1 u2 u3            s1 s2 s3       routes: RP by u1, cost 120/30
//	up -+--+--+---+     +---+--+--+- src          S by s1, cost 110/20
//	              |     |
//	            [  router  ]
//	              |     |
//	down -+--+--+-+     +------- hosts
//	     d1 d2 d3
const (
	lo mroute.IfIndex = iota + 1
	up
	src
	down
	hosts
)

var (
	linkNames = map[mroute.IfIndex]string{up: "up", src: "src", down: "down", hosts: "hosts"}
	// A neighbor is on the link that its first letter names.
	linkOf = map[byte]mroute.IfIndex{'u': up, 's': src, 'd': down, 'h': hosts}

	addressOf = map[string]string{
		"G": "ff0e::1", "G2": "ff0e::2", "SSM": "ff3e::1",
		"S": "2001:db8:5::9", "S2": "2001:db8:5::a", "RP": "2001:db8:1::1", "RP2": "2001:db8:1::2", "DR": "2001:db8:5::2",
		"me": "fe80::100", "loopback": "2001:db8:aa::1", "peer1": "2001:db8:aa::2", "peer2": "2001:db8:aa::3",
		"u1": "fe80::11", "u2": "fe80::12", "u3": "fe80::13", "s1": "fe80::21", "s2": "fe80::22", "s3": "fe80::23",
		"d1": "fe80::31", "d2": "fe80::32", "d3": "fe80::33", "hLow": "fe80::41",
		"hHigh": "fe80::241", "dHigh": "fe80::231", "sHigh": "fe80::221",
	}
)

// addr takes a name or a literal. "*" is the zero Addr.
func addr(name string) netip.Addr {
	if name == "*" {
		return netip.Addr{}
	}
	if literal, ok := addressOf[name]; ok {
		name = literal
	}
	return netip.MustParseAddr(name)
}

func nameOf(a netip.Addr) string {
	if !a.IsValid() {
		return "*"
	}
	literal := a.String()
	for name, known := range addressOf {
		if known == literal {
			return name
		}
	}
	return literal
}

func flowOf(source, group string) mroute.Flow {
	return mroute.Flow{Source: addr(source), Group: addr(group)}
}

// nth returns the address i places after a named one.
func nth(name string, i int) netip.Addr {
	a := addr(name).As16()
	for k := 15; i > 0; k-- {
		i += int(a[k])
		a[k], i = byte(i), i>>8
	}
	return netip.AddrFrom16(a)
}

// dice make every random timer take one end of its range.
type dice uint64

const (
	longest  dice = math.MaxUint64
	shortest dice = 1 << 20 // zero would be rejected as biased, and drawn again for ever
)

func (d *dice) Uint64() uint64 { return uint64(*d) }

// world is a router, its kernel and its neighbors, on virtual time.
type world struct {
	testing.TB
	r      *Router
	kernel *kernel
	cfg    *config.Config
	rec    *report.Recorder
	links  map[mroute.IfIndex]mroute.Link
	now    timer.Time
	dice   dice
	inStep bool

	interests  map[mroute.IfIndex][]mroute.Flow
	log        []string        // what was sent since the last expect
	packets    []mroute.Packet // the same messages, and the Hellos
	showHellos bool
}

func newWorld(t *testing.T, options ...func(*config.Config)) *world {
	w := startWorld(t, options...)
	t.Cleanup(w.expectNothingLeft)
	return w
}

func startWorld(t testing.TB, options ...func(*config.Config)) *world {
	w := &world{
		TB: t, kernel: newKernel(), cfg: config.Default(), rec: report.NewRecorder(), now: timer.Start, dice: longest,
		links: map[mroute.IfIndex]mroute.Link{}, interests: map[mroute.IfIndex][]mroute.Flow{},
	}
	w.kernel.now = &w.now
	staticRP("RP")(w.cfg)
	for index := up; index <= hosts; index++ {
		w.cfg.Interfaces = append(w.cfg.Interfaces, config.DefaultInterface(linkNames[index]))
		w.links[index] = mroute.Link{Index: index, Name: linkNames[index], MTU: 1500, Up: true, Addrs: prefixes("fe80::100/64")}
	}
	w.r = must.Value(New(Options{Config: w.cfg, Rand: rand.New(&w.dice), RPF: w.kernel.Route, Stats: w.kernel.Stats, Observe: w.rec.Observe}))
	w.own("loopback")
	w.configure(options...)
	w.changeLink(src, func(l *mroute.Link) { l.Addrs = prefixes("2001:db8:5::1/64", "fe80::100/64") })
	w.route("RP", 120, 30, via("u1"))
	w.route("S", 110, 20, via("s1"))
	for _, n := range []string{"u1", "u2", "u3", "s1", "s2", "s3", "d1", "d2", "d3"} {
		w.hello(n)
	}
	w.wait(time.Second)
	w.forget()
	return w
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

// step is one turn of the daemon's loop. Steps within a step make one batch.
func (w *world) step(events func()) {
	w.Helper()
	if w.inStep {
		events()
		return
	}
	w.rec.Now, w.rec.Events, w.inStep = w.now, nil, true
	w.r.Advance(w.now.Std())
	events()
	w.inStep = false
	for turns := 0; ; turns++ {
		w.carryOut(w.r.Settle())
		if !w.next().Due(w.now) {
			return
		}
		if turns > 1000 {
			w.Fatal("the router never comes to rest")
		}
		w.r.Advance(w.now.Std())
	}
}

// waitUntil runs the timers for up to d, and returns how long it took until done.
func (w *world) waitUntil(d time.Duration, done func() bool) (time.Duration, bool) {
	start, end := w.now, w.now.Add(d)
	for w.next().Due(end) {
		w.now = w.next()
		if w.step(func() {}); done() {
			return w.now.Sub(start), true
		}
	}
	w.now = end
	w.step(func() {})
	return d, false
}

func (w *world) wait(d time.Duration) { w.waitUntil(d, func() bool { return false }) }

func (w *world) configure(options ...func(*config.Config)) {
	cfg := *w.cfg
	cfg.Interfaces = slices.Clone(cfg.Interfaces)
	for _, option := range options {
		option(&cfg)
	}
	w.cfg = &cfg
	w.step(func() {
		equal(w, "error", w.r.Configure(w.cfg), nil)
		for _, index := range slices.Sorted(maps.Keys(w.links)) {
			w.setLink(w.links[index])
		}
	})
}

// setLink takes the last address as the primary one.
func (w *world) setLink(l mroute.Link) {
	l.Address = l.Addrs[len(l.Addrs)-1].Addr()
	w.links[l.Index] = l
	w.r.SetLink(l)
}

// stopOn ends routing on a link that stays up.
func (w *world) stopOn(index mroute.IfIndex) {
	l := w.links[index]
	l.Address = netip.Addr{}
	w.r.SetLink(l)
}

func (w *world) next() timer.Time { return timer.FromStd(w.r.Next()) }

func (w *world) changeLink(index mroute.IfIndex, change func(*mroute.Link)) {
	l := w.links[index]
	change(&l)
	w.step(func() { w.setLink(l) })
}

// own gives lo its addresses.
func (w *world) own(names ...string) {
	var list []netip.Prefix
	for _, name := range names {
		list = append(list, netip.PrefixFrom(addr(name), 128))
	}
	w.step(func() { w.r.SetLink(mroute.Link{Index: lo, Loopback: true, Addrs: list}) })
}

func via(neighbor string) mroute.NextHop {
	return mroute.NextHop{IfIndex: linkOf[neighbor[0]], Gateway: addr(neighbor)}
}

func onLink(index mroute.IfIndex) mroute.NextHop { return mroute.NextHop{IfIndex: index} }

// route sets the route to the /64 of an address.
func (w *world) route(name string, preference, metric uint32, hops ...mroute.NextHop) {
	prefix := subnetOf(addr(name))
	w.kernel.routes[prefix] = mroute.RPF{Prefix: prefix, NextHops: hops, Preference: preference, Metric: metric}
	w.step(func() { w.r.RoutesChanged(prefix) })
}

// want sets what the hosts on a link want, without ending the step.
func (w *world) want(index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
	w.interests[index] = append(w.interests[index], flow)
	return w.r.SetInterest(index, flow, interest)
}

func (w *world) listen(index mroute.IfIndex, source, group string) {
	w.step(func() { w.want(index, flowOf(source, group), mroute.Include) })
}

func (w *world) leave(index mroute.IfIndex, source string) {
	w.step(func() { w.want(index, flowOf(source, "G"), mroute.NoInterest) })
}

// listenExcept joins G for every source but S.
func (w *world) listenExcept(index mroute.IfIndex) {
	w.step(func() {
		w.want(index, flowOf("*", "G"), mroute.Include)
		w.want(index, flowOf("S", "G"), mroute.Exclude)
	})
}

// expectNothingLeft ends every test: once all has fallen silent, no state may remain.
func (w *world) expectNothingLeft() {
	w.kernel.flowing = false
	w.step(func() {
		for index, flows := range w.interests {
			for _, flow := range flows {
				w.r.SetInterest(index, flow, mroute.NoInterest)
			}
		}
	})
	w.wait(2 * longHold * time.Second)
	r, u := w.r, w.r.usage
	left := []int{
		r.tib.groups.Len(), r.tib.sources.Len(), r.mrib.rpfs.Len(), len(r.mrib.waiting), len(w.kernel.entries),
		u.routes, len(u.accounts), u.root.held[routeCount], u.root.held[rpCount], u.embeddedRPs, u.entries, u.altIns,
	}
	for _, l := range r.sortedLinks() {
		left = append(left, len(l.groups), len(l.sources), len(l.arrivals), l.rpfs.len())
	}
	if slices.Min(left) != 0 || slices.Max(left) != 0 || r.work.groupTimers.Next().Running() || r.work.sourceTimers.Next().Running() {
		w.Errorf("state is left at the end: %v", left)
	}
}
