package sim

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"pimd/internal/base/timer"
	"pimd/internal/router"
	"pimd/mroute"
)

const (
	flight            = 2 * time.Second // longer than any packet is under way
	listeningInterval = 270 * time.Second
	joinHoldtime      = 210 * time.Second // and the Keepalive_Period
	// aftermath is for a leave to be pruned, and after a timeout for the slowest stream to set an SPTbit and draw an Assert.
	aftermath = 5*time.Second + 2*6*time.Second
)

// observe lets time pass in a domain that has settled, and checks every packet sent meanwhile.
func (n *network) observe(d time.Duration) {
	first := len(n.packets)
	n.log.say("settled; watching for %v", d)
	n.log.tables()
	n.run(d)
	packets := n.packets[first:]
	n.run(flight)
	checks := map[mroute.Flow]*flowCheck{}
	for _, p := range packets {
		if checks[p.flow] == nil {
			o := n.oracle(p.flow, p.sent)
			checks[p.flow] = &flowCheck{served: o.served(), orderly: o.orderly() && !n.disorder}
		}
		if fault := checks[p.flow].check(p); fault != "" {
			n.fault("the packet of %v sent at %.3f s %s", p.flow, p.sent.Sub(epoch).Seconds(), fault)
			break
		}
	}
	for _, r := range n.nodes {
		r.checkKernel()
	}
}

// checkBystanders demands that listeners who have changed nothing since a time
// were not cut off by what others did. When a LAN changes its forwarder, they
// may miss what is sent in a t_override, and a packet that draws an Assert.
func (s *stream) checkBystanders(since timer.Time, served []*host) {
	const mostInARow = 3
	n := s.host.link.net
	for _, h := range served {
		if h.membership(s.flow.Group).changed >= since {
			continue
		}
		missed := 0
		for _, p := range s.sent {
			if missed++; p.sent < since || n.now.Sub(p.sent) < flight || p.copies(h.link) > 0 {
				missed = 0
			}
			if missed > mostInARow {
				n.fault("the packet of %v sent at %.3f s is one of %d in a row that %s missed", p.flow, p.sent.Sub(epoch).Seconds(), missed, h.name)
				return
			}
		}
	}
}

func (l *link) wants(flow mroute.Flow) bool {
	return slices.ContainsFunc(l.hosts, func(h *host) bool { return h.wants(flow) })
}

// flowCheck judges one flow's packets, in order.
type flowCheck struct {
	served  []*host
	orderly bool
	slow    int     // how many went through a daemon
	lagging *packet // the last that mayLag excused
}

// check demands that a packet reached each host that must be served, once.
func (c *flowCheck) check(p *packet) (fault string) {
	mayRepeat := p.contested && p.assertsMayChange()
	for _, h := range c.served {
		if copies := p.copies(h.link); copies == 0 || copies > 1 && !mayRepeat {
			return fmt.Sprintf("reached %s %d times", h.name, copies)
		}
	}
	if !c.orderly {
		return ""
	}
	// A timer may change a router's state, and the next packet then tells its daemon.
	if c.slow += min(p.handedUp, 1); p.registers > 0 || c.slow > 3 {
		return fmt.Sprintf("went through %d daemons and %d Registers", p.handedUp, p.registers)
	}
	return c.checkLinks(p, mayRepeat)
}

// checkLinks demands that a packet crossed only links that lead to listeners, once
// each. The one other link that carries it is its source's own, where no router has a say.
func (c *flowCheck) checkLinks(p *packet, mayRepeat bool) (fault string) {
	earlier := c.lagging
	for _, h := range p.hops {
		l := h.out.link
		passedOn := slices.ContainsFunc(p.hops, func(next hop) bool { return next.from == l })
		switch {
		case p.copies(l) > 1 && !mayRepeat:
			return fmt.Sprintf("crossed %s %d times", l.name, p.copies(l))
		case passedOn || l.wants(p.flow):
		case l.mayLag(p):
			c.lagging = p
		case earlier != nil && earlier.copies(l) > 0 && p.sent.Sub(earlier.sent) < afterChurn:
			// That timeout has just passed, and its Prune is on the way up.
		default:
			return fmt.Sprintf("was sent by %s on %s, where it was of no use", h.out.node.name, l.name)
		}
	}
	return ""
}

// assertsMayChange reports whether the last change may still move a LAN's forwarder. A
// router that joins later hears of the winner at its next refresh. And Prunes go to the
// winner alone (RFC 7761 section 4.5.5), so a loser's Join state lasts for its Holdtime.
// A leave that was lost is such a change when the listener times out.
func (p *packet) assertsMayChange() bool {
	n := p.origin.net
	return p.sent.Sub(max(n.changed, n.lastTimeout))-flight < joinHoldtime+aftermath
}

// mayLag reports whether the protocols leave it to a timeout to stop a packet's
// flow on the link, and that has yet to pass. There are four such cases.
func (l *link) mayLag(p *packet) bool {
	since := p.sent.Sub(l.net.changed) - flight
	anyHost := func(is func(*host) bool) bool { return slices.ContainsFunc(l.hosts, is) }
	asserted := func(h hop) bool { return h.out.link.asserted.Running() }
	switch {
	// A former loser draws the flow onto its LAN, or until the next Assert. A router
	// that hears of a winner may change trees, and takes from both meanwhile.
	case p.assertsMayChange() && (l.asserted.Running() || p.contested || p.handedUp > 0 && slices.ContainsFunc(p.hops, asserted)):
		return true
	// After an MLDv1 Report, no host can block a source (RFC 9777 section 8.3.2).
	case len(l.hosts) > 1 && anyHost(func(h *host) bool { return h.v1 && len(h.groups) > 0 }):
		return since < 2*listeningInterval
	// A Non-Querier that hears a BLOCK between another host's leave and its Query
	// gives the source a Filter Timer that the Querier has lowered already (section 7.4.2).
	case len(l.hosts) > 1 && len(l.ports) > 1 && since < listeningInterval &&
		anyHost(func(h *host) bool { return slices.Contains(h.membership(p.flow.Group).blocked, p.flow.Source) }):
		return true
	// IS_EX excludes a source only when its timer runs out (section 7.4.1). That
	// is all a router hears when another host leaves, or a Query crosses the change.
	case len(l.hosts)+len(l.ports) > 2 && anyHost(func(h *host) bool { return h.hasExcluded(p.flow) }):
		return since < 2*listeningInterval
	}
	return false
}

// checkKernel demands that the kernel holds what the core believes it to.
func (r *node) checkKernel() {
	if r.core == nil {
		return
	}
	believed := slices.Collect(r.core.Entries(mroute.Flow{}))
	differs := func(e mroute.Entry) bool { return r.plane.entries[e.Flow] == nil || !r.plane.entries[e.Flow].Equal(e) }
	if len(believed) != len(r.plane.entries) || len(believed) != r.core.Status().Entries || slices.ContainsFunc(believed, differs) {
		r.net.fault("kernel: %s holds %v, not %v", r.name, r.plane.list(), believed)
	}
}

func (r *node) idle() bool {
	if r.core == nil {
		return true
	}
	s := r.core.Status()
	return s.Groups == 0 && s.Routes == 0 && s.Entries == 0 && s.EmbeddedRPs == 0 && len(r.plane.entries) == 0
}

// drain waits, once nobody sends or listens, until all state is gone.
func (n *network) drain(limit time.Duration) {
	const step = 10 * time.Second
	for ; limit > 0 && slices.ContainsFunc(n.nodes, func(r *node) bool { return !r.idle() }); limit -= step {
		n.run(step)
	}
	for _, r := range n.nodes {
		if !r.idle() {
			n.fault("state: %s is left with %d groups and %q", r.name, r.core.Status().Groups, r.routes())
		} else if leak := findLeak(r.core); leak != "" {
			n.fault("leak: %s is left with %s", r.name, leak)
		}
	}
}

// What an idle router must not be able to reach, and the counts that must be zero in it.
var (
	routeState = []string{"pim.group", "pim.source", "pim.rpfInfo", "mld.group", "mld.source"}
	usages     = []string{"routes", "embeddedRPs", "entries", "altIns"}
	indexes    = []string{"waiting", "listening"}
	notState   = []string{"proxy", "kernel", "host", "rec", "cfg", "settings", "groupKey", "sourceKey", "rangeKey", "key", "freelist"}
)

// findLeak walks all that a router can reach, and so its indexes and timer
// queues too. It returns the way to the first thing that belongs to a route.
func findLeak(core *router.Router) string { return walker{}.walk(reflect.ValueOf(core)) }

type walker map[visit]bool

type visit struct {
	at   uintptr
	kind reflect.Type
}

func (w walker) walk(v reflect.Value) (leak string) {
	switch v.Kind() {
	case reflect.Pointer:
		if at := (visit{v.Pointer(), v.Type()}); !v.IsNil() && !w[at] {
			w[at] = true
			return w.walk(v.Elem())
		}
	case reflect.Interface:
		return w.walk(v.Elem())
	case reflect.Struct:
		return w.walkStruct(v)
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && leak == ""; i++ {
			leak = w.walk(v.Index(i))
		}
	case reflect.Map:
		for i := v.MapRange(); leak == "" && i.Next(); {
			leak = w.walk(i.Key()) + w.walk(i.Value())
		}
	}
	return leak
}

func (w walker) walkStruct(v reflect.Value) string {
	t := v.Type()
	if slices.Contains(routeState, t.String()) {
		return ": a " + t.String()
	}
	if !strings.HasPrefix(t.PkgPath(), "pimd/") && !strings.HasSuffix(t.PkgPath(), "btree") {
		return ""
	}
	for i := range t.NumField() {
		switch name, field := t.Field(i).Name, v.Field(i); {
		case slices.Contains(notState, name):
		case slices.Contains(usages, name) && field.CanInt() && field.Int() != 0,
			slices.Contains(indexes, name) && field.Len() != 0:
			return "." + name + ": not zero"
		default:
			if leak := w.walk(field); leak != "" {
				return "." + name + leak
			}
		}
	}
	return ""
}
