package mtrace

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mroute"
)

var (
	queriesReceived  = report.NewCounter("mtrace_queries_received", "Mtrace2 Queries accepted")
	requestsReceived = report.NewCounter("mtrace_requests_received", "Mtrace2 Requests accepted")
	requestsSent     = report.NewCounter("mtrace_requests_sent", "Mtrace2 Requests sent upstream")
	repliesSent      = report.NewCounter("mtrace_replies_sent", "Mtrace2 Replies sent or handed back")
	// No warning, since the port is one of those that traceroute tries.
	malformed = report.NewCounter("mtrace_malformed", "datagrams to Mtrace2's port that are no valid message")
	ignored   = report.NewCounter("mtrace_ignored", "Mtrace2 messages that are repeated, out of hops, meant for another router, or answer nothing")

	queryRefused   = report.NewWarning("mtrace_query_refused", "mtrace.clients does not allow the sender of an Mtrace2 Query")
	requestRefused = report.NewWarning("mtrace_request_refused", "an Mtrace2 Request came from no PIM neighbor, or mtrace.neighbors does not allow it")
	rateLimited    = report.NewWarning("mtrace_rate_limited", "Mtrace2 messages arrive faster than they are answered")
)

const (
	// A trace that searches hop by hop sends a burst of one message for each.
	messagesPerSecond, messageBurst = 20, 2 * maxHops
	// memory is how long a Query is known: the default Mtrace Reply Timeout (section 5.8.4).
	memory     = 10 * time.Second
	remembered = 256
	// HopLimit is that of all that we send, for GTSM (section 4.2.1).
	HopLimit = 255
)

// Datagram is a UDP datagram. Addresses carry no zone.
type Datagram struct {
	IfIndex  mroute.IfIndex // zero to send by the unicast routes
	Src, Dst netip.AddrPort // on sending, a zero Src is left to the kernel
	HopLimit uint8          // as received
	Payload  []byte
}

// Router is what a Responder asks.
type Router interface {
	Owns(addr netip.Addr) bool
	// NeighborAddresses lists all those of the PIM neighbor that has addr, if there is one.
	NeighborAddresses(on mroute.IfIndex, addr netip.Addr) []netip.Addr
	Look(q Question) View
}

// Responder is a router's side of the protocol (section 4). It is for one goroutine at a time.
type Responder struct {
	Router  Router
	Observe report.Observer
	// Deliver offers a Reply to the router's own clients, and reports whether it was theirs.
	Deliver func(Message) bool

	limiters [64]*rate.Limiter // by interface, so that a flood on one leaves the others
	visits   [remembered]visit
	next     int // in visits
}

// visit is a trace that has passed.
type visit struct {
	client netip.Addr
	id     uint16
	until  time.Time
	back   Datagram // addressed to the neighbor that sent it, if that wants Replies
}

func (r *Responder) visited(now time.Time, h Header) *visit {
	for i := range r.visits {
		if v := &r.visits[i]; v.client == h.Client.Addr() && v.id == h.ID && now.Before(v.until) {
			return v
		}
	}
	return nil
}

func (r *Responder) remember(now time.Time, h Header, back Datagram) {
	r.visits[r.next], r.next = visit{h.Client.Addr(), h.ID, now.Add(memory), back}, (r.next+1)%remembered
}

// Receive handles a datagram, and returns those to send.
func (r *Responder) Receive(now time.Time, cfg *config.Mtrace, d Datagram) []Datagram {
	m, err := Decode(d.Payload)
	about := report.About{IfIndex: d.IfIndex, Peer: d.Src.Addr()}
	if err != nil || !m.valid() {
		r.Observe.Count(malformed, about)
		return nil
	}
	if m.Type == Reply && r.Deliver(m) {
		return nil
	}
	about.Flow = m.Flow
	if refusal := r.refusal(now, cfg, d, &m); refusal != nil {
		r.Observe.Count(refusal, about)
		return nil
	}
	switch m.Type {
	case Query:
		r.Observe.Count(queriesReceived, about)
		r.remember(now, m.Header, Datagram{})
	case Request:
		r.Observe.Count(requestsReceived, about)
		// Only the first visit counts, so that a Reply gets out of a loop.
		if a, _ := m.ask(); a.relay && r.visited(now, m.Header) == nil {
			r.remember(now, m.Header, Datagram{IfIndex: d.IfIndex, Dst: d.Src})
		}
	default:
		return r.handBack(now, &m)
	}
	return r.respond(now, m, d)
}

// Start handles a Query of the router's own client, which needs no admission.
func (r *Responder) Start(now time.Time, query Message) []Datagram {
	return r.respond(now, query, Datagram{})
}

// refusal makes the checks of sections 4.1.1, 4.2.1 and 9.
func (r *Responder) refusal(now time.Time, cfg *config.Mtrace, d Datagram, m *Message) *report.Counter {
	switch to := d.Dst.Addr(); {
	case !cfg.Enabled, to.IsMulticast() && !to.IsLinkLocalMulticast():
		return ignored
	case m.Type == Query && !r.admitsClient(cfg, d.Src.Addr(), m.Client.Addr()):
		return queryRefused
	case m.Type == Request && !r.admitsNeighbor(cfg, d):
		return requestRefused
	case m.Type == Reply && (!r.admitsNeighbor(cfg, d) || r.visited(now, m.Header) == nil),
		m.Type == Query && r.visited(now, m.Header) != nil,
		m.Type != Reply && m.traced() >= int(m.Hops):
		return ignored
	}
	limiter := &r.limiters[uint32(d.IfIndex)%uint32(len(r.limiters))]
	if *limiter == nil {
		*limiter = rate.NewLimiter(messagesPerSecond, messageBurst)
	}
	if !(*limiter).AllowN(now, 1) {
		return rateLimited
	}
	return nil
}

// admitsClient sees to it that Replies go to nobody but the sender (sections 5.1.2 and 9.7.1).
func (r *Responder) admitsClient(cfg *config.Mtrace, sender, client netip.Addr) bool {
	if r.Router.Owns(client) {
		return r.Router.Owns(sender) || sender.IsLoopback()
	}
	return sender == client && cfg.Clients.IsSet() && cfg.Clients.Allows(client)
}

// admitsNeighbor needs no GTSM for a link-local sender, whose packets no router forwards.
func (r *Responder) admitsNeighbor(cfg *config.Mtrace, d Datagram) bool {
	addrs := r.Router.NeighborAddresses(d.IfIndex, d.Src.Addr())
	return len(addrs) > 0 && cfg.Neighbors.AllowsHost(addrs) && (d.Src.Addr().IsLinkLocalUnicast() || d.HopLimit == HopLimit)
}

// respond adds our Response, and sends the message on or back (sections 4.2.2 to 4.4).
func (r *Responder) respond(now time.Time, m Message, d Datagram) (out []Datagram) {
	q := question(&m, d)
	v := r.Router.Look(q)
	if m.Type == Query && v.WrongLastHop {
		if d.Dst.Addr().IsMulticast() {
			r.Observe.Count(ignored, report.About{IfIndex: d.IfIndex, Flow: m.Flow, Peer: d.Src.Addr()})
			return nil
		}
		m.Responses = []Response{{Code: WrongLastHop}}
		return r.reply(now, m, v)
	}
	ours, ends := v.response(q)
	ours.Arrival = timestamp(now)
	if slices.ContainsFunc(m.Extensions, func(e Extension) bool { return !e.Transitive && e.Type != typePimd }) {
		ours.Code, ends = UnknownQuery, true
	}
	if q.Explain {
		ours.Augments = []Augment{v.Note.augment()}
	}
	ends = ends || slices.ContainsFunc(m.Responses, ours.repeats) || m.traced()+1 >= int(m.Hops)

	before := m
	if m.Responses = append(slices.Clone(m.Responses), ours); len(m.Encode()) > MaxLength && len(before.Responses) > 0 { // section 4.3.3
		before.Responses[len(before.Responses)-1].Code = NoSpace
		out = r.reply(now, before, v)
		ours.Augments = append([]Augment{{augmentReturned, network.AppendUint16(nil, uint16(before.traced()))}}, ours.Augments...)
		m.Responses = []Response{ours}
	}
	if ends {
		return append(out, r.reply(now, m, v)...)
	}
	m.Type = Request
	return append(out, r.send(requestsSent, &m, Datagram{IfIndex: v.In, Src: netip.AddrPortFrom(v.InAddr, 0), Dst: netip.AddrPortFrom(ours.Remote, Port)})...)
}

func question(m *Message, d Datagram) Question {
	q := Question{Flow: m.Flow, Client: m.Client.Addr()}
	if m.Type == Request {
		q.Out = d.IfIndex
	}
	if a, ok := m.ask(); ok && m.Group.IsValid() {
		q.Explain, q.Run = true, a.run
		q.OnSourcePath = m.Source.IsValid() && len(m.Responses) > 0 && m.Responses[len(m.Responses)-1].PrefixLen != SharedTree
	}
	return q
}

// reply is section 4.4.
func (r *Responder) reply(now time.Time, m Message, v View) []Datagram {
	if m.Type = Reply; r.Deliver(m) {
		return nil
	}
	direct := Datagram{Src: netip.AddrPortFrom(cmp.Or(v.OutAddr, v.Local), 0), Dst: m.Client}
	return append(r.send(repliesSent, &m, direct), r.handBack(now, &m)...)
}

// handBack sends a Reply to the neighbor from which its Request came, if that was asked for.
func (r *Responder) handBack(now time.Time, m *Message) []Datagram {
	if v := r.visited(now, m.Header); v != nil && v.back.Dst.IsValid() {
		return r.send(repliesSent, m, v.back)
	}
	return nil
}

// send drops a message whose Extensions leave no room for even one Response.
func (r *Responder) send(sent *report.Counter, m *Message, d Datagram) []Datagram {
	about := report.About{IfIndex: d.IfIndex, Flow: m.Flow, Peer: d.Dst.Addr()}
	if d.Payload = m.Encode(); len(d.Payload) > MaxLength {
		r.Observe.Count(malformed, about)
		return nil
	}
	r.Observe.Count(sent, about)
	return []Datagram{d}
}
