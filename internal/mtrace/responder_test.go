package mtrace

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
)

const in, out mroute.IfIndex = 2, 3

var (
	own, host            = addr("2001:db8::1"), addr("2001:db8::c")
	downstream, itsOther = addr("fe80::d"), addr("2001:db8::d")
	upstream             = addr("fe80::a")
)

// router is a transit router, with what its responder has counted.
type router struct {
	Responder
	cfg     config.Mtrace
	view    View
	now     time.Time
	counted string
}

func newRouter() *router {
	r := &router{cfg: config.Default().Mtrace, now: time.Unix(1e9, 0)}
	r.view = View{Local: own, In: in, InAddr: addr("fe80::1"), Upstream: upstream, Neighbor: true, PrefixLen: 64, Packets: 9, Out: out, Forwards: true}
	r.Responder = Responder{Router: r, Deliver: func(Message) bool { return false }, Observe: func(e mroute.Event) { r.counted += " " + e.Name }}
	return r
}

func (r *router) Owns(a netip.Addr) bool { return a == r.view.Local }
func (r *router) Look(Question) View     { return r.view }

func (r *router) NeighborAddresses(on mroute.IfIndex, a netip.Addr) []netip.Addr {
	switch {
	case on == out && (a == downstream || a == itsOther):
		return []netip.Addr{downstream, itsOther}
	case on == in && a == upstream:
		return []netip.Addr{upstream}
	}
	return nil
}

// arrival is a message and how it comes.
type arrival struct {
	Message
	Datagram
}

func request() arrival {
	return arrival{
		Message{Type: Request, Header: Header{Hops: 32, Flow: flow, Client: netip.AddrPortFrom(host, 40000), ID: 1}, Responses: []Response{{In: 7}}},
		Datagram{IfIndex: out, Src: netip.AddrPortFrom(downstream, 50000), Dst: netip.AddrPortFrom(addr("fe80::1"), Port), HopLimit: 64},
	}
}

func (a *arrival) from(sender netip.Addr) { a.Src = netip.AddrPortFrom(sender, 50000) }
func (a *arrival) to(dst string)          { a.Dst = netip.AddrPortFrom(addr(dst), Port) }

func (a *arrival) queryFrom(client netip.Addr) {
	a.Type, a.Responses, a.Client = Query, nil, netip.AddrPortFrom(client, 40000)
	a.from(client)
}

func (r *router) receive(a arrival) []Datagram {
	r.counted, a.Payload = "", a.Encode()
	return r.Receive(r.now, &r.cfg, a.Datagram)
}

func only(t *testing.T, sent []Datagram) (Datagram, Message) {
	t.Helper()
	if len(sent) != 1 {
		t.Fatalf("sent %+v", sent)
	}
	return sent[0], decode(t, sent[0].Payload)
}

func list(a netip.Addr, deny bool) config.PrefixList {
	return config.NewPrefixList(config.PrefixRule{Prefix: netip.PrefixFrom(a, 128), Deny: deny})
}

func TestAdmission(t *testing.T) {
	const (
		passed, asked         = " mtrace_requests_received mtrace_requests_sent", " mtrace_queries_received mtrace_requests_sent"
		refused, queryRefused = " mtrace_request_refused", " mtrace_query_refused"
		malformed, passedOver = " mtrace_malformed", " mtrace_ignored"
	)
	for what, c := range map[string]struct {
		change func(*router, *arrival)
		want   string
	}{
		"a neighbor's Request":            {func(*router, *arrival) {}, passed},
		"the same again":                  {func(r *router, a *arrival) { r.receive(*a) }, passed},
		"to ALL-PIM-ROUTERS":              {func(_ *router, a *arrival) { a.to("ff02::d") }, passed},
		"to a wider group":                {func(_ *router, a *arrival) { a.to("ff05::2") }, passedOver},
		"with the responder off":          {func(r *router, _ *arrival) { r.cfg.Enabled = false }, passedOver},
		"from a host":                     {func(_ *router, a *arrival) { a.from(addr("fe80::c")) }, refused},
		"from a neighbor of another link": {func(_ *router, a *arrival) { a.IfIndex = in }, refused},
		"from a neighbor that is denied":  {func(r *router, _ *arrival) { r.cfg.Neighbors = list(itsOther, true) }, refused},
		"from its global address":         {func(_ *router, a *arrival) { a.from(itsOther); a.HopLimit = 255 }, passed},
		"from that address, but afar":     {func(_ *router, a *arrival) { a.from(itsOther); a.HopLimit = 254 }, refused},
		"out of hops":                     {func(_ *router, a *arrival) { a.Hops = 1 }, passedOver},
		"out of hops, with those returned": {func(_ *router, a *arrival) {
			a.Responses[0].Augments = []Augment{{augmentReturned, []byte{0, 31}}}
		}, passedOver},
		"neither source nor group": {func(_ *router, a *arrival) { a.Flow = mroute.Flow{} }, malformed},
		"a unicast group":          {func(_ *router, a *arrival) { a.Group = host }, malformed},
		"a multicast source":       {func(_ *router, a *arrival) { a.Source = a.Group }, malformed},
		"a multicast client":       {func(_ *router, a *arrival) { a.Client = netip.AddrPortFrom(addr("ff02::1"), 9) }, malformed},
		"a loopback client":        {func(_ *router, a *arrival) { a.Client = netip.AddrPortFrom(addr("::1"), 9) }, malformed},
		"a Reply to nothing":       {func(_ *router, a *arrival) { a.Type = Reply }, passedOver},

		"our own Query":              {func(_ *router, a *arrival) { a.queryFrom(own) }, asked},
		"a host's Query":             {func(_ *router, a *arrival) { a.queryFrom(host) }, queryRefused},
		"a neighbor's Query":         {func(_ *router, a *arrival) { a.queryFrom(itsOther) }, queryRefused},
		"an allowed host's Query":    {func(r *router, a *arrival) { a.queryFrom(host); r.cfg.Clients = list(host, false) }, asked},
		"its Query for someone else": {func(r *router, a *arrival) { a.queryFrom(itsOther); a.from(host); r.cfg.Clients = list(own, true) }, queryRefused},
		"a host's Query in our name": {func(_ *router, a *arrival) { a.queryFrom(own); a.from(host) }, queryRefused},
		"a repeated Query":           {func(r *router, a *arrival) { a.queryFrom(own); r.receive(*a) }, passedOver},
		"one repeated much later":    {func(r *router, a *arrival) { a.queryFrom(own); r.receive(*a); r.now = r.now.Add(memory) }, asked},
	} {
		r, a := newRouter(), request()
		c.change(r, &a)
		sent := r.receive(a)
		equal(t, what, r.counted, c.want)
		equal(t, what+": anything sent", len(sent) > 0, c.want == passed || c.want == asked)
	}
}

func TestRateLimit(t *testing.T) {
	r, a := newRouter(), request()
	answered := func() (n int) {
		for range 1000 {
			n += len(r.receive(a))
		}
		return n
	}
	equal(t, "of a burst", answered(), messageBurst)
	equal(t, "counted", r.counted, " mtrace_rate_limited")
	r.now = r.now.Add(time.Second)
	equal(t, "a second later", answered(), messagesPerSecond)
	a.IfIndex = in
	a.from(upstream)
	equal(t, "on another link", answered(), messageBurst)
}

func TestForwardingCodes(t *testing.T) {
	for what, c := range map[string]struct {
		change func(*View, *Message)
		code   Code
		to     netip.Addr // where the message goes next
		remote netip.Addr
	}{
		"transit":            {func(*View, *Message) {}, NoError, upstream, upstream},
		"upstream unknown":   {func(v *View, _ *Message) { v.Upstream, v.Neighbor = netip.Addr{}, false }, NoError, allPIMRouters, allPIMRouters},
		"the last hop asked": {func(_ *View, m *Message) { m.Hops = 2 }, NoError, host, upstream},
		"no route":           {func(v *View, _ *Message) { v.In = 0 }, NoRoute, host, netip.Addr{}},
		"no multicast":       {func(v *View, _ *Message) { v.NoMulticast = true }, NoMulticast, host, upstream},
		"the RPF interface":  {func(v *View, _ *Message) { v.In = out }, RPFIf, host, upstream},
		"no output":          {func(v *View, _ *Message) { v.Forwards = false }, WrongIf, host, upstream},
		"scoped upstream":    {func(v *View, _ *Message) { v.InScoped = true }, Scoped, host, upstream},
		"asked from outside": {func(v *View, _ *Message) { v.OutScoped = true }, Scoped, host, netip.Addr{}},
		"the RP":             {func(v *View, m *Message) { v.IsRP, v.In, m.Source = true, 0, netip.Addr{} }, ReachedRP, host, netip.Addr{}},
		"past the RP":        {func(v *View, _ *Message) { v.IsRP = true }, NoError, upstream, upstream},
		"the first hop":      {func(v *View, _ *Message) { v.Direct = true }, NoError, host, netip.Addr{}},
		"pruned":             {func(v *View, _ *Message) { v.PruneSent = true }, PruneSent, upstream, upstream},
		"no output, for pimd's client": {func(v *View, m *Message) {
			v.Forwards, m.Extensions = false, []Extension{ask{}.extension()}
		}, WrongIf, upstream, upstream},
	} {
		r, a := newRouter(), request()
		c.change(&r.view, &a.Message)
		d, m := only(t, r.receive(a))
		ours := m.Responses[1]
		equal(t, what, []any{ours.Code, d.Dst.Addr(), ours.Remote}, []any{c.code, c.to, c.remote})
		equal(t, what+": header", m.Header, a.Header)
		if c.to == host {
			equal(t, what+": a Reply", []any{m.Type, d.Dst, d.IfIndex}, []any{Reply, a.Client, mroute.IfIndex(0)})
		} else {
			equal(t, what+": a Request", []any{m.Type, d.Dst.Port(), d.IfIndex}, []any{Request, uint16(Port), in})
		}
		if r.view.OutScoped {
			equal(t, what+": the inside", []any{ours.In, ours.Packets}, []any{mroute.IfIndex(0), uint64(0)})
		}
	}
}

func TestWrongLastHop(t *testing.T) {
	r, a := newRouter(), request()
	r.cfg.Clients, r.view.WrongLastHop = list(host, false), true
	a.queryFrom(host)
	_, m := only(t, r.receive(a))
	equal(t, "by unicast", m, Message{Type: Reply, Header: a.Header, Responses: []Response{{Code: WrongLastHop}}})
	a.ID++
	a.to("ff02::2")
	equal(t, "by multicast", r.receive(a), nil)
}

func TestExtensions(t *testing.T) {
	r, a := newRouter(), request()
	a.Extensions = []Extension{{Transitive: true, Type: 9, Value: []byte{1, 2}}}
	a.Responses[0].Augments = []Augment{{Type: 77, Value: []byte{1, 2, 3, 4, 5, 6}}}
	_, m := only(t, r.receive(a))
	equal(t, "what is passed on", []any{m.Type, m.Extensions, m.Responses[0]}, []any{Request, a.Extensions, a.Responses[0]})
	equal(t, "a note that nobody asked for", m.Responses[1].Augments, nil)

	a.Extensions[0].Transitive = false
	_, m = only(t, r.receive(a))
	equal(t, "not transitive", []any{m.Type, m.Responses[1].Code}, []any{Reply, UnknownQuery})
}

// Whatever a neighbor sends, at most a few well-formed messages leave, for the client or a neighbor.
func FuzzResponder(f *testing.F) {
	f.Add(wholeRequest)
	f.Add(slices.Concat(requestTLV, fromHex(`06 0008 01 7064 8001`), slices.Repeat(standardTLV, 14)))
	f.Fuzz(func(t *testing.T, payload []byte) {
		r, d := newRouter(), request().Datagram
		d.Payload = payload
		sent := r.Receive(r.now, &r.cfg, d)
		for _, d := range sent {
			m := decode(t, d.Payload)
			if to := d.Dst.Addr(); len(sent) > 4 || !m.valid() || to != m.Client.Addr() && to != upstream && to != downstream {
				t.Errorf("sent %d, with %+v to %s", len(sent), m, d.Dst)
			}
		}
	})
}
