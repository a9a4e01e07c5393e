package rig

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
)

// Rate is the datagrams a second of a stream, unless a test says otherwise.
const Rate = 50

// Listener is a UDP socket that has joined a group, and is being read.
type Listener struct {
	*probe.Listener
	rig  *Rig
	name string
}

// Listen joins a group on a node's first interface.
func (r *Rig) Listen(node *lab.Node, group netip.Addr) *Listener {
	r.T.Helper()
	return r.ListenWith(node, probe.ListenOptions{Group: group})
}

// ListenWith is Listen with a source, another interface or the like.
func (r *Rig) ListenWith(node *lab.Node, o probe.ListenOptions) *Listener {
	r.T.Helper()
	if o.Interface == "" {
		o.Interface = node.Ports[0].Name
	}
	l := &Listener{rig: r, name: node.Name}
	r.Must(node.Do(func() (err error) {
		l.Listener, err = probe.NewListener(o)
		return err
	}))
	r.background(func(ctx context.Context) error {
		defer l.Close()
		_, err := l.Run(ctx)
		return err
	})
	return l
}

// background runs f until the test ends or the returned function is called.
func (r *Rig) background(f func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(r.T.Context())
	done := make(chan error, 1)
	go func() { done <- f(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.T.Error(err)
		}
	})
	r.T.Cleanup(stop)
	return stop
}

// Seen returns how often each sequence number has come from source, or from Any.
func (l *Listener) Seen(source netip.Addr) labtest.Seen { return l.Listener.Seen(source) }

// Await waits for n more datagrams.
func (l *Listener) Await(n uint64) {
	l.rig.T.Helper()
	want := l.Received() + n
	l.rig.Eventually(l.name+" receives", func() bool { return l.Received() >= want })
}

// AwaitAfter waits for a datagram that was sent after the first n.
func (l *Listener) AwaitAfter(n uint64) {
	l.rig.T.Helper()
	l.rig.Eventually(l.name+" receives again", func() bool {
		return slices.ContainsFunc(l.Result().Sources, func(s probe.SourceResult) bool { return s.Last > n })
	})
}

// ExpectOnce demands each datagram from first up to end exactly once, in any order.
func (l *Listener) ExpectOnce(first, end uint64) {
	l.rig.T.Helper()
	var seen labtest.Seen
	defer func() {
		if lost := seen.Missing(first, end); len(lost) > 0 {
			l.rig.T.Logf("%s lost %v of %d to %d", l.name, lost, first, end-1)
		}
	}()
	l.rig.Eventually(l.name+" has every datagram", func() bool {
		seen = l.Seen(Any)
		return len(seen.Missing(first, end)) == 0
	})
	if again := slices.DeleteFunc(seen.Repeated(), func(n uint64) bool { return n < first }); len(again) > 0 {
		l.rig.T.Errorf("%s got %v more than once", l.name, again)
	}
}

// Stream is a UDP socket that is sending numbered datagrams.
type Stream struct {
	*probe.Sender
	rig  *Rig
	stop func()
}

// Send starts a stream to a group from a node's first interface.
func (r *Rig) Send(node *lab.Node, group netip.Addr) *Stream {
	r.T.Helper()
	return r.SendWith(node, probe.SendOptions{Group: group})
}

// SendWith is Send with a count, a size or the like. Without a count, the
// stream ends with the test, or after LongestStream.
func (r *Rig) SendWith(node *lab.Node, o probe.SendOptions) *Stream {
	r.T.Helper()
	if o.Interface == "" {
		o.Interface = node.Ports[0].Name
	}
	if o.Rate == 0 {
		o.Rate = Rate
	}
	if o.Count == 0 {
		o.Count = int(r.LongestStream.Seconds() * o.Rate)
	}
	s := &Stream{rig: r}
	r.Must(node.Do(func() (err error) {
		s.Sender, err = probe.NewSender(o)
		return err
	}))
	r.T.Cleanup(func() { s.Close() })
	s.stop = r.background(func(ctx context.Context) error {
		_, err := s.Run(ctx)
		return err
	})
	return s
}

// Await waits until n more datagrams have been sent.
func (s *Stream) Await(n uint64) {
	s.rig.T.Helper()
	want := s.Sent() + n
	s.rig.Eventually("the source sends", func() bool { return s.Sent() >= want })
}

// Stop ends the stream, and returns how many datagrams it had.
func (s *Stream) Stop() uint64 {
	s.stop()
	return s.Sent()
}
