package sim

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/timer"
	"pimd/internal/router"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

const loopback mroute.IfIndex = 1

// node is a machine that routes: a kernel, and a daemon around the core.
type node struct {
	net       *network
	id        int
	name      string
	cfg       *config.Config
	addresses []netip.Addr // on lo
	ports     []*port
	powered   bool

	routing        *routing
	unrouted       map[netip.Addr]bool // it has no route to these
	via            *port               // if set, the gateway of a static route to all that is not connected
	globalGateways bool
	metrics        metrics
	plane          plane
	socket         pipe // for unicast messages

	core  *router.Router // nil while no daemon runs
	busy  time.Duration  // how long events gather before a step takes them
	inbox []func(*router.Router)
	alarm event
	due   timer.Time // of the next step
	spins int        // steps in a row that left work due
	sent  int        // control messages
}

// addNode adds a router with the address 2001:db8:NODE::1, switched off.
func (n *network) addNode(name string, kind config.Dataplane) *node {
	r := &node{net: n, id: len(n.nodes), name: name, cfg: config.Default()}
	r.cfg.Interfaces = []config.Interface{config.DefaultInterface("*")}
	r.addresses = []netip.Addr{address(1, 0x2001, 0xdb8, r.id+1)}
	r.plane = plane{node: r, kind: kind, upcalls: pipe{latency: 100 * time.Microsecond}}
	r.alarm.do = func() { r.step(nil) }
	n.nodes = append(n.nodes, r)
	return r
}

// embeddedGroup returns a group whose RP is a node's kind of address (RFC 3956).
func embeddedGroup(rp netip.Addr, id int) netip.Addr {
	b := rp.As16()
	return address(id, 0xff7e, 0x0130, 0x2001, 0xdb8, int(b[4])<<8|int(b[5]))
}

// on returns the node's port on a link, or nil.
func (r *node) on(l *link) *port {
	for _, p := range r.ports {
		if p.link == l {
			return p
		}
	}
	return nil
}

func (r *node) port(index mroute.IfIndex) *port { return r.ports[index-loopback-1] }

func (r *node) owns(addr netip.Addr) bool {
	return slices.Contains(r.addresses, addr) || slices.ContainsFunc(r.ports, func(p *port) bool { return p.up() && p.global == addr })
}

// boot switches every router on.
func (n *network) boot() {
	for _, r := range n.nodes {
		r.powered = true
	}
	n.routing = n.survey()
	for _, r := range n.nodes {
		r.routing = n.routing
		r.start()
	}
}

// start runs a daemon, which adopts what the kernel holds.
func (r *node) start() {
	r.core = must.Value(router.New(r.cfg, r, rand.New(rand.NewPCG(r.net.rand.Uint64(), 0))))
	r.step(func(core *router.Router) {
		r.setLinks(core)
		core.Adopt(r.plane.list())
	})
}

func (r *node) setLinks(core *router.Router) {
	lo := mroute.Link{Index: loopback, Name: "lo", Up: true, Loopback: true}
	for _, addr := range slices.SortedFunc(slices.Values(r.addresses), netip.Addr.Compare) {
		lo.Addrs = append(lo.Addrs, netip.PrefixFrom(addr, 128))
	}
	core.SetLink(lo, false)
	for _, p := range r.ports {
		p.tell(core)
	}
}

func (p *port) tell(core *router.Router) {
	state := p.state()
	p.node.plane.setInterface(p, core.Wants(state) != nil)
	core.SetLink(state, false)
}

// detach ends the daemon without a word, and leaves the kernel forwarding.
func (r *node) detach() {
	r.core, r.inbox = nil, nil
	r.wake(timer.Off)
	r.plane.detach()
}

// stop ends the daemon for good: it says goodbye and empties the kernel.
func (r *node) stop() {
	if r.core != nil {
		r.core.Advance(r.net.now)
		out, goodbyes := r.core.Shutdown()
		r.apply(out)
		r.sendPIM(goodbyes)
	}
	r.detach()
	r.plane.close()
}

// crash cuts the power.
func (r *node) crash() {
	r.detach()
	r.plane.close()
	r.powered = false
	r.net.reroute()
}

func (r *node) powerOn() {
	r.powered = true
	r.net.reroute()
	r.start()
}

func (r *node) reload(cfg *config.Config) {
	r.cfg = cfg
	r.step(func(core *router.Router) {
		if err := core.Configure(cfg); err != nil {
			r.net.fault("%s: %v", r.name, err)
		}
		r.setLinks(core)
	})
}

func (r *node) setAddresses(addresses ...netip.Addr) {
	r.addresses = addresses
	r.step(r.setLinks)
	r.net.reroute()
}

// plug connects or disconnects a port. Only its own router loses carrier.
func (p *port) plug(in bool) {
	p.unplugged = !in
	p.node.step(p.tell)
	p.node.handle((*router.Router).AllRoutesChanged)
	p.node.net.reroute()
}

func (r *node) receivePIM(packet mroute.Packet) {
	packet.Payload = slices.Clone(packet.Payload)
	r.handle(func(core *router.Router) { core.ReceivePIM(packet) })
}

func (r *node) receiveMLD(packet mroute.Packet) {
	r.handle(func(core *router.Router) { core.ReceiveMLD(packet) })
}

// handle gives the daemon an event.
func (r *node) handle(event func(*router.Router)) {
	switch {
	case r.core == nil:
	case r.busy == 0:
		r.step(event)
	default:
		r.inbox = append(r.inbox, event)
		r.wake(timer.Earliest(r.due, r.net.now.Add(r.busy)))
	}
}

func (r *node) wake(at timer.Time) {
	r.due = at
	r.net.events.Set(&r.alarm, at)
}

// step is one turn of the daemon's loop, with one more event if last is not nil.
func (r *node) step(last func(*router.Router)) {
	if r.core == nil {
		return
	}
	r.core.Advance(r.net.now)
	for _, event := range r.inbox {
		event(r.core)
	}
	if r.inbox = r.inbox[:0]; last != nil {
		last(r.core)
	}
	out := r.core.Settle()
	r.apply(out)
	next := r.core.Next()
	if r.spins++; !next.Due(r.net.now) {
		r.spins = 0
	} else if next < r.net.now || r.spins > 100 {
		r.net.fault("%s has a timer that stays due", r.name)
		next = timer.Off
	}
	r.wake(next)
}

func (r *node) apply(out router.Output) {
	for _, c := range out.Changes {
		r.net.log.change(r, c)
		if c.Delete {
			r.plane.remove(c.Flow)
		} else {
			r.plane.set(c.Entry)
		}
	}
	for _, d := range out.Data {
		r.plane.transmit(nil, r.net.identify(d.Packet), d.Out)
	}
	r.sendPIM(out.PIM)
	for _, packet := range out.MLD {
		if p := r.port(packet.IfIndex); p.up() {
			r.sent++
			r.net.log.mld(r.name, p.link, packet)
			p.link.sendMLD(packet)
		}
	}
}

func (r *node) sendPIM(packets []mroute.Packet) {
	for _, packet := range packets {
		r.sent++
		r.net.log.pim(r, packet)
		if packet.IfIndex == 0 {
			packet.HopLimit = cmp.Or(packet.HopLimit, 64)
			r.countRegister(packet)
			r.unicast(nil, packet)
		} else if p := r.port(packet.IfIndex); p.up() {
			packet.HopLimit = 1
			p.link.noteAssert(packet)
			p.link.sendPIM(p, packet)
		}
	}
}

func (r *node) countRegister(packet mroute.Packet) {
	var msg wire.Register
	if kind, _ := wire.TypeOf(packet.Payload); kind == wire.TypeRegister && msg.Decode(packet.Payload) == nil && !msg.Null {
		r.net.identify(msg.Packet).registers++
	}
}

// mostAssertsInARow is far more than any contest takes. Two routers that set each other off reach it in seconds.
const mostAssertsInARow = 500

func (l *link) noteAssert(packet mroute.Packet) {
	var msg wire.Assert
	if kind, _ := wire.TypeOf(packet.Payload); kind != wire.TypeAssert || msg.Decode(packet.Payload) != nil {
		return
	}
	if l.net.now.Sub(l.asserted) > 100*time.Millisecond {
		l.asserts = 0
	}
	if l.asserts++; l.asserts == mostAssertsInARow {
		l.net.fault("storm: %d Asserts on %s without a pause", l.asserts, l.name)
	}
	l.asserted = l.net.now
	for _, p := range slices.Backward(l.net.packets) {
		if l.net.now.Sub(p.sent) > flight {
			break
		}
		p.contested = p.contested || p.flow == mroute.Flow{Source: msg.Source, Group: msg.Group}
	}
}

// Stats implements pim.Kernel.
func (r *node) Stats(flow mroute.Flow) (mroute.Stats, error) { return r.plane.stats(flow) }
