package sim

import (
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

var (
	firstSeed   = flag.Uint64("first", 1, "the first seed of TestRandomDomains")
	seedCount   = flag.Uint64("seeds", 500, "how many seeds TestRandomDomains runs")
	stopAtFault = flag.Bool("stop", false, "stop at the first seed that fails")
	verbose     = flag.Bool("transcript", false, "print all that happens in each random domain")
)

const (
	// afterTrouble outlasts the state that a lost message leaves behind: a
	// listener's (270 s), or a BSR's followed by an election and a Join period.
	afterTrouble = 400 * time.Second
	// afterChurn is for Prunes to cross several LANs, at 3 s each.
	afterChurn = 45 * time.Second
	// watchTime outlasts the period of every refresh.
	watchTime = 215 * time.Second
	// drainTime is a Keepalive_Period at the DR, and then one at the RP.
	drainTime = 440 * time.Second
)

// TestRandomDomains draws domains and histories. Whenever one has settled, each
// listener must get each packet once and no other link may carry it. After the
// last leave and the last packet, all state must go.
func TestRandomDomains(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		checkSeed(t, seed, []variety{untidy, swift}[seed%2])
		if done := seed - *firstSeed + 1; done%1000 == 0 {
			t.Logf("%d seeds have run", done)
		}
		if *stopAtFault && t.Failed() {
			return
		}
	}
}

func TestSameSeedSameRun(t *testing.T) {
	transcript := func(seed uint64) []string {
		d := &domain{network: newNetwork(seed)}
		d.record().everything = true
		d.live()
		return strings.Split(d.log.text.String(), "\n")
	}
	for seed := range uint64(12) {
		if first, second := transcript(seed), transcript(seed); !slices.Equal(first, second) {
			t.Errorf("seed %d ran in two ways:\n%s", seed, cmp.Diff(first, second))
		}
	}
}

// variety is a kind of domain. One seed draws the same map for each.
type variety uint8

const (
	plain variety = iota
	untidy
	swift // and untidy
)

func checkSeed(t *testing.T, seed uint64, v variety) {
	t.Helper()
	d := &domain{network: newNetwork(seed), plain: v == plain}
	d.swift = v == swift
	if *verbose {
		d.record().everything = true
		defer func() { fmt.Fprint(os.Stdout, d.log) }()
	}
	if d.live(); len(d.faults) > 0 {
		t.Errorf("seed %d, %d routers, %d links: %s\nreplay: go test ./test/sim -run Random -first %[1]d -seeds 1 -transcript",
			seed, len(d.nodes), len(d.links), strings.Join(d.faults, "\n"))
	}
}

// live runs a domain's whole history, or up to the first fault.
func (d *domain) live() {
	defer func() {
		if cause := recover(); cause != nil {
			d.fault("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	d.draw()
	d.boot()
	d.describe()
	for _, phase := range []func(){d.trouble, d.churn, d.remap, d.end} {
		if len(d.faults) == 0 {
			phase()
		}
	}
}

// happen spreads events over a time, some of them close together.
func (d *domain) happen(count int, within time.Duration, kinds ...func()) {
	at := d.upTo(within)
	for range count {
		if at += d.upTo(pick(d, 20*time.Millisecond, 3*time.Second)); at >= within || d.chance(60) {
			at = d.upTo(within)
		}
		d.after(at, pick(d, kinds...))
	}
	d.run(within)
}

// trouble is a time of failures, of which those stay that the domain can do without.
func (d *domain) trouble() {
	hosts := len(d.hosts)
	d.eagerHostsListen()
	d.happen(hosts+2, 20*time.Second, d.changeListener, d.changeListener, d.startStream)
	d.startStream()
	d.loss = pick(d, 0, 0, 0.05, 0.3)
	d.log.say("%.0f%% of control packets are lost", 100*d.loss)
	d.happen(d.between(0, 8+2*hosts), pick(d, 30*time.Second, 150*time.Second),
		d.changeListener, d.changeListener, d.startStream, d.stopStream, d.changeCost, d.changeCost, d.unplug, d.restart)
	for _, o := range d.outages {
		if !d.whole() || o.brief {
			o.end()
		}
	}
	if d.loss > 0 {
		d.lastTimeout = d.now.Add(listeningInterval)
	}
	d.loss = 0
	d.describe()
	d.run(afterTrouble)
	d.observe(watchTime)
}

// churn is a time of joins, leaves and new sources, which need no refresh to settle.
func (d *domain) churn() {
	began, running := d.now, slices.Clone(d.streams)
	d.happen(d.between(1, 2*len(d.hosts)), 20*time.Second, d.changeListener, d.changeListener, d.startStream)
	d.run(afterChurn)
	for _, s := range running {
		s.checkBystanders(began, d.oracle(s.flow, began).served())
	}
	d.observe(pick(d, 20*time.Second, watchTime))
}

func (d *domain) end() {
	d.log.say("everyone leaves")
	for _, h := range d.hosts {
		for _, g := range d.groups {
			d.after(d.upTo(time.Second), func() { h.leave(g.addr) })
		}
	}
	d.run(afterChurn)
	d.observe(10 * time.Second)
	if !d.plain && d.chance(60) { // the wait for the last state is a quarter of the cost
		return
	}
	d.log.say("the sources stop")
	for _, s := range d.streams {
		s.stopped = true
	}
	d.drain(drainTime)
}

func (d *domain) changeListener() {
	h, g := pick(d, d.hosts...), pick(d, d.groups...)
	var f filter
	for _, sender := range d.senders {
		if d.chance(60) {
			f.sources = append(f.sources, sender.addr)
		}
	}
	switch {
	case h.v1 && g.ssm:
		return
	case h.membership(g.addr).listens() && d.chance(50):
		f = include()
	case g.ssm:
	case h.v1 || d.chance(65):
		f = exclude()
	default:
		f.exclude = d.chance(50)
	}
	d.log.say("%s sets its filter for %v to exclude %t %v", h.name, g.addr, f.exclude, f.sources)
	h.listen(g.addr, f)
}

// startStream starts with a burst for the handovers, and goes on with few packets.
func (d *domain) startStream() {
	h, g := pick(d, d.senders...), pick(d, d.groups...)
	if slices.ContainsFunc(d.streams, func(s *stream) bool { return !s.stopped && s.host == h && s.flow.Group == g.addr }) {
		return
	}
	d.log.say("%s sends to %v", h.name, g.addr)
	s := h.send(g.addr, pick(d, 2*time.Millisecond, 20*time.Millisecond, time.Second))
	s.identical, s.large = d.chance(10), !d.plain && d.chance(20)
	d.after(10*s.interval, func() {
		if s.interval = 2*time.Second + d.upTo(3*time.Second); s.interval < 2400*time.Millisecond {
			s.interval = 6 * time.Second // a handover gives up between two of these
		}
	})
	d.streams = append(d.streams, s)
}

func (d *domain) stopStream() {
	s := pick(d, d.streams...)
	d.log.say("%s stops sending to %v", s.host.name, s.flow.Group)
	s.stopped = true
}

func (d *domain) changeCost() {
	p := pick(d, d.ports...)
	p.cost = uint32(d.between(1, 20))
	d.log.say("%s has cost %d on %s", p.node.name, p.cost, p.link.name)
	d.reroute()
}

// outage is something that is broken for a while, or for good.
type outage struct {
	repair func()
	brief  bool // it must end with the trouble
}

func (o *outage) end() {
	if repair := o.repair; repair != nil {
		o.repair = nil
		repair()
	}
}

func (d *domain) beginOutage(brief bool, repair func()) {
	o := &outage{repair, brief || d.chance(60)}
	if d.outages = append(d.outages, o); o.brief {
		d.after(d.upTo(pick(d, 100*time.Millisecond, 5*time.Second, 120*time.Second)), o.end)
	}
}

func (d *domain) unplug() {
	p := pick(d, d.ports...)
	if p.unplugged {
		return
	}
	d.log.say("%s is unplugged from %s", p.node.name, p.link.name)
	p.plug(false)
	d.beginOutage(p.vital, func() {
		d.log.say("%s is plugged into %s", p.node.name, p.link.name)
		p.plug(true)
	})
}

func (d *domain) restart() {
	r := pick(d, d.nodes...)
	if r.core == nil {
		return
	}
	again := r.start
	switch d.rand.IntN(3) {
	case 0:
		d.log.say("%s restarts gracefully", r.name)
		r.detach()
	case 1:
		d.log.say("%s stops its daemon", r.name)
		r.stop()
	default:
		d.log.say("%s loses power", r.name)
		r.crash()
		again = r.powerOn
	}
	d.beginOutage(r.powered, func() {
		d.log.say("%s starts", r.name)
		again()
	})
}

// whole reports whether all running routers and all hosts can reach each other, and each group has an RP.
func (d *domain) whole() bool {
	runs := func(r *node) bool { return r.powered }
	for _, g := range d.groups {
		for _, needed := range g.needs {
			if !slices.ContainsFunc(needed, runs) {
				return false
			}
		}
	}
	for _, h := range d.hosts {
		_, distances := d.routing.toward(h.addr)
		if !slices.Contains(distances, 0) || slices.ContainsFunc(d.nodes, func(r *node) bool { return runs(r) && distances[r.id] == unreachable }) {
			return false
		}
	}
	return true
}
