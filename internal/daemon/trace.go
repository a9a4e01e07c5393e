package daemon

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/internal/kernel/tracesock"
	"pimd/internal/mtrace"
	"pimd/internal/router"
	"pimd/mroute"
)

var (
	tracePortFailed = report.NewWarning("mtrace_port_failed", "UDP port 33435 cannot be opened, so other routers' traces are not answered; it is tried again")
	traceSendFailed = report.NewWarning("mtrace_send_failed", "the kernel did not take an Mtrace2 message")
)

// tracer is Mtrace2's part of the daemon. The core's lock guards it.
type tracer struct {
	*router.Router
	d         *daemon
	responder mtrace.Responder
	socket    *tracesock.Socket // nil while the responder is off, or the port is taken
	awaited   map[mtrace.Header]chan mtrace.Message
	watched   watched
}

func newTracer(d *daemon) *tracer {
	t := &tracer{Router: d.router, d: d, awaited: map[mtrace.Header]chan mtrace.Message{}, watched: newWatched()}
	t.responder = mtrace.Responder{Router: t, Observe: d.router.Recorder().Observe, Deliver: t.deliver}
	return t
}

// maintain opens or closes the port as the config says, and stops watching traces that have ended.
func (t *tracer) maintain() {
	t.watched.forget(time.Now().Add(-watchedUntil))
	switch enabled := t.d.cfg.Mtrace.Enabled; {
	case enabled && t.socket == nil:
		var err error
		t.socket, err = t.open(mtrace.Port)
		t.d.check(tracePortFailed, err, report.About{})
	case !enabled && t.socket != nil:
		t.socket.Close()
		t.socket = nil
	}
}

// Close is for when the daemon has ended.
func (t *tracer) Close() error {
	if t.watched.forget(time.Now()); t.socket != nil {
		t.socket.Close()
	}
	return nil
}

func (t *tracer) open(port uint16) (*tracesock.Socket, error) {
	socket, err := tracesock.Open(t.d.cfg.VRF, port)
	if err == nil {
		go socket.Serve(func(in mtrace.Datagram) {
			_ = t.step(context.Background(), socket, func() []mtrace.Datagram { // it fails only as the daemon stops
				return t.responder.Receive(time.Now(), &t.d.cfg.Mtrace, in)
			})
		})
	}
	return socket, err
}

// step runs the responder, and sends what it returns once the lock is free.
func (t *tracer) step(ctx context.Context, socket *tracesock.Socket, respond func() []mtrace.Datagram) error {
	var out []mtrace.Datagram
	err := t.d.ask(ctx, func() { out = respond() })
	for _, datagram := range out {
		if failed := socket.Send(datagram); failed != nil {
			err = t.d.ask(ctx, func() {
				t.d.check(traceSendFailed, failed, report.About{IfIndex: datagram.IfIndex, Peer: datagram.Dst.Addr()})
			})
		}
	}
	return err
}

// Look adds what the wire shows to what the router knows.
func (t *tracer) Look(q mtrace.Question) mtrace.View {
	seen, err := t.watched.sample(q)
	t.d.check(sniffFailed, err, report.About{})
	return t.Router.Look(q, seen)
}

func (t *tracer) deliver(reply mtrace.Message) bool {
	replies, ours := t.awaited[reply.Header]
	select {
	case replies <- reply:
	default:
	}
	return ours
}

// Trace has the Replies sent to the responder's port, so that a firewall needs only one rule.
func (b backend) Trace(ctx context.Context, group, source netip.Addr) (_ api.Trace, err error) {
	flow := mroute.Flow{Source: source, Group: group}
	if !group.Is6() || !group.IsMulticast() || source.IsValid() && !mroute.RoutableSource(source) {
		return api.Trace{}, fmt.Errorf("%s cannot be traced: no router forwards from a link-local or loopback source, or to what is no group", flow)
	}
	var (
		socket  *tracesock.Socket
		borrows bool
		local   netip.Addr
		timeout time.Duration
	)
	failed := b.d.ask(ctx, func() {
		local, timeout = b.d.router.Look(mtrace.Question{Flow: flow}, nil).Local, b.d.cfg.Mtrace.ReplyTimeout
		if socket, borrows = b.d.tracer.socket, b.d.tracer.socket != nil; !borrows {
			socket, err = b.d.tracer.open(0)
		}
	})
	if err = errors.Join(failed, err); err != nil {
		return api.Trace{}, err
	}
	if !borrows {
		defer socket.Close()
	}
	if !mroute.RoutableSource(local) {
		return api.Trace{}, errors.New("this router has no global address to which others could reply")
	}
	client := mtrace.Client{
		Address: netip.AddrPortFrom(local, socket.Port()),
		Random:  func() uint16 { return uint16(rand.Uint32()) },
		Pause:   func(ctx context.Context) error { return sleep(ctx, mtrace.Interval) },
		Exchange: func(ctx context.Context, query mtrace.Message, take func(mtrace.Message) bool) error {
			return b.d.tracer.exchange(ctx, socket, timeout, query, take)
		},
	}
	return client.Trace(ctx, flow)
}

func (t *tracer) exchange(ctx context.Context, socket *tracesock.Socket, timeout time.Duration, query mtrace.Message, take func(mtrace.Message) bool) error {
	replies := make(chan mtrace.Message, 2*int(query.Hops)) // one from each hop, by both ways
	defer t.d.withLock(func() { delete(t.awaited, query.Header) })
	err := t.step(ctx, socket, func() []mtrace.Datagram {
		t.awaited[query.Header] = replies
		return t.responder.Start(time.Now(), query)
	})
	for expired := time.After(timeout); err == nil; {
		select {
		case reply := <-replies:
			if take(reply) {
				return nil
			}
		case <-expired:
			if len(replies) == 0 {
				return nil
			}
			expired = time.After(0)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}
