package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// ListenOptions describe a membership. Only Group is required.
type ListenOptions struct {
	Group     netip.Addr
	Port      uint16
	Interface string     // the group's zone or the kernel's choice if empty
	Source    netip.Addr // joins this source alone, as SSM needs
	Count     int        // Run ends after this many different datagrams; zero for no end
}

// Listener counts the datagrams of Senders. All its methods may be called while
// Run is in progress.
type Listener struct {
	options ListenOptions
	conn    *net.UDPConn
	raw     syscall.RawConn
	joined  time.Time

	mu      sync.Mutex
	tally   tally
	changed chan struct{} // closed at the next datagram, if anyone waits
}

// NewListener opens the socket and joins the group. The time to the first
// datagram counts from here, and datagrams queue until Run reads them.
func NewListener(o ListenOptions) (*Listener, error) {
	o.Port = cmp.Or(o.Port, DefaultPort)
	o.Interface, o.Group = cmp.Or(o.Interface, o.Group.Zone()), o.Group.WithZone("")
	if err := checkAddrs(o.Group, o.Source); err != nil {
		return nil, err
	}
	if o.Count < 0 {
		return nil, fmt.Errorf("count %d: must not be negative", o.Count)
	}
	conn, err := join(o)
	if err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &Listener{options: o, conn: conn, raw: raw, joined: time.Now()}, nil
}

// Run receives until it has Count datagrams, ctx ends or the Listener is closed;
// none of these is an error. When ctx ends, it still counts what has arrived.
func (l *Listener) Run(ctx context.Context) (Result, error) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = l.conn.SetReadDeadline(time.Now()) // fails only if closed, which ends the read too
		close(interrupted)
	})
	var err error
	for ended := false; !ended && err == nil && !l.complete(); {
		ended = l.raw.Read(func(fd uintptr) bool {
			err = l.receive(fd)
			return !errors.Is(err, unix.EAGAIN)
		}) != nil
	}
	if !stop() {
		<-interrupted
		_ = l.conn.SetReadDeadline(time.Time{}) // for another Run
		l.drain()
	}
	if err != nil && !errors.Is(err, unix.EAGAIN) {
		return l.Result(), fmt.Errorf("receiving from %v: %w", l.options.Group, err)
	}
	return l.Result(), nil
}

// drain reads what is queued, but no more than the socket can have held.
func (l *Listener) drain() {
	const leastCharge = 256 // bytes of the buffer for each datagram
	// Control fails only on a closed socket, which holds nothing.
	_ = l.raw.Control(func(fd uintptr) {
		for range 2 * receiveBuffer / leastCharge {
			if l.complete() || l.receive(fd) != nil {
				return
			}
		}
	})
}

func (l *Listener) receive(fd uintptr) error {
	d, err := receive(fd)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tally.add(d, time.Since(l.joined))
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
	return nil
}

func (l *Listener) complete() bool {
	return l.options.Count > 0 && l.Received() >= uint64(l.options.Count)
}

// Received returns the number of different datagrams so far, from all sources.
func (l *Listener) Received() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tally.received
}

// Wait returns once Received has reached n, or fails when ctx ends. It needs Run.
func (l *Listener) Wait(ctx context.Context, n uint64) error {
	for {
		l.mu.Lock()
		if l.changed == nil {
			l.changed = make(chan struct{})
		}
		received, changed := l.tally.received, l.changed
		l.mu.Unlock()
		if received >= n {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("received %d of %d datagrams: %w", received, n, ctx.Err())
		}
	}
}

// Seen returns how often each sequence number has come from source, or from all
// sources for the zero Addr.
func (l *Listener) Seen(source netip.Addr) map[uint64]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tally.seen(source)
}

// Result sums up what has arrived so far.
func (l *Listener) Result() Result {
	l.mu.Lock()
	defer l.mu.Unlock()
	result := l.tally.result()
	result.Group, result.Port = l.options.Group, l.options.Port
	result.Duration = secondsOf(time.Since(l.joined))
	return result
}

// Close leaves the group and ends Run. What was counted can still be read.
func (l *Listener) Close() error { return l.conn.Close() }
