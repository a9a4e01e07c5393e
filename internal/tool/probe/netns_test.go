package probe

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"pimd/test/labtest"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// isolate moves the test's goroutine into a namespace of its own, which ends with it.
func isolate(t *testing.T) context.Context {
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); errors.Is(err, os.ErrPermission) {
		t.Skip("making a network namespace needs root")
	} else if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cable joins the interface "out", which has sourceA and sourceB, to "in".
func cable(t *testing.T) context.Context {
	ctx := isolate(t)
	out := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "out", TxQLen: -1}, PeerName: "in"}
	check(t, netlink.LinkAdd(out))
	check(t, netlink.LinkSetUp(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "in"}}))
	check(t, netlink.LinkSetUp(out))
	for _, source := range []netip.Addr{sourceA, sourceB} {
		address := &net.IPNet{IP: source.AsSlice(), Mask: net.CIDRMask(64, 128)}
		check(t, netlink.AddrAdd(out, &netlink.Addr{IPNet: address, Flags: unix.IFA_F_NODAD}))
	}
	// The link is ready once a datagram has crossed it.
	warmUp := netip.MustParseAddr("ff0e::ffff")
	l, s := listen(t, ListenOptions{Group: warmUp, Port: 9}), sender(t, SendOptions{Group: warmUp, Port: 9})
	for l.Received() == 0 {
		check(t, ctx.Err())
		_ = s.Send() // fails until the link has its multicast route
		attempt, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
		_, err := l.Run(attempt)
		cancel()
		check(t, err)
	}
	return ctx
}

func listen(t *testing.T, o ListenOptions) *Listener {
	o.Interface = "in"
	l, err := NewListener(o)
	check(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

func sender(t *testing.T, o SendOptions) *Sender {
	o.Interface = "out"
	s, err := NewSender(o)
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// start runs a Listener on a thread outside the namespace. The function waits for its end.
func start(ctx context.Context, t *testing.T, l *Listener) func() Result {
	var result Result
	done := make(chan error)
	go func() {
		var err error
		result, err = l.Run(ctx)
		done <- err
	}()
	return func() Result {
		check(t, <-done)
		return result
	}
}

func TestFastStreamArrivesWhole(t *testing.T) {
	ctx := cable(t)
	const count = 3000 // fits the socket's buffer, however late the reader is
	l := listen(t, ListenOptions{Group: group, Count: count})
	finish := start(ctx, t, l)
	sent, err := sender(t, SendOptions{Group: group, Source: sourceA, Rate: 20_000, Count: count, Size: 1452}).Run(ctx)
	check(t, err)
	if least := Seconds(count-1) / 20_000; sent.Sent != count || sent.Duration < least {
		t.Errorf("%v; want %d in at least %v", sent, count, least)
	}
	result, seen := finish(), labtest.Seen(l.Seen(sourceA))
	if result.Received != count || len(result.Sources) != 1 || len(seen.Missing(0, count))+len(seen.Repeated()) > 0 {
		t.Errorf("%v", result)
	}
}

func TestListenerHearsOnlyItsSourceAndGroup(t *testing.T) {
	ctx := cable(t)
	specific := listen(t, ListenOptions{Group: group, Source: sourceB})
	other := listen(t, ListenOptions{Group: group.Next()})
	all := listen(t, ListenOptions{Group: group})
	finish := start(ctx, t, all)
	for _, source := range []netip.Addr{sourceA, sourceB} {
		s := sender(t, SendOptions{Group: group, Source: source, Rate: 1000, Count: 2})
		for range 2 {
			_, err := s.Run(ctx)
			check(t, err)
		}
	}
	check(t, all.Wait(ctx, 8))
	check(t, all.Close())
	want(t, "sources", fmt.Sprint(len(finish().Sources)), "2")

	// The kernel may serve this socket later.
	defer start(ctx, t, specific)()
	check(t, specific.Wait(ctx, 4))
	check(t, specific.Close())
	want(t, "source-specific", fmt.Sprint(specific.Seen(netip.Addr{})), "map[0:1 1:1 2:1 3:1]")

	ended, cancel := context.WithCancel(ctx)
	cancel()
	want(t, "other group", fmt.Sprint(start(ended, t, other)().Received), "0")
	if err := other.Wait(ended, 1); !errors.Is(err, context.Canceled) {
		t.Errorf("Wait: %v", err)
	}
}

func TestDefaultsCrossRouters(t *testing.T) {
	ctx := cable(t)
	socket := ipv6.NewPacketConn(listen(t, ListenOptions{Group: group}).conn)
	deadline, _ := ctx.Deadline()
	check(t, errors.Join(socket.SetControlMessage(ipv6.FlagHopLimit, true), socket.SetDeadline(deadline)))
	check(t, sender(t, SendOptions{Group: group}).Send())
	n, control, _, err := socket.ReadFrom(make([]byte, 1500))
	check(t, err)
	want(t, "size and hop limit", fmt.Sprint(n, control.HopLimit), "64 64")
}

func TestOverflowsAreToldFromLoss(t *testing.T) {
	ctx := cable(t)
	l, s := listen(t, ListenOptions{Group: group}), sender(t, SendOptions{Group: group, Rate: 1e6, Count: 100})
	check(t, l.conn.SetReadBuffer(1))
	ended, cancel := context.WithCancel(ctx)
	cancel()
	// The kernel tells of drops with the next datagram, and an ended Run reads what is queued.
	for l.Result().Overflows == 0 {
		_, err := s.Run(ctx)
		check(t, errors.Join(err, ctx.Err()))
		start(ended, t, l)()
	}
	if r := l.Result(); r.Lost != r.Overflows {
		t.Errorf("%v", r)
	}
}

func TestEndlessSenderStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(cable(t))
	l := listen(t, ListenOptions{Group: group, Count: 1})
	go func() {
		defer cancel()
		if _, err := l.Run(ctx); err != nil {
			t.Error(err)
		}
	}()
	result, err := sender(t, SendOptions{Group: group, Rate: minRate}).Run(ctx)
	check(t, err)
	want(t, "sent", fmt.Sprint(result.Sent), "1")
}

func TestErrorsNameTheCause(t *testing.T) {
	isolate(t)
	wantError := func(err error, complaint string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("got %v, want %q", err, complaint)
		}
	}
	_, err := NewListener(ListenOptions{Group: group})
	wantError(err, "no route chooses an interface")
	_, err = NewListener(ListenOptions{Group: group.WithZone("eth9")})
	wantError(err, `interface "eth9"`)
	_, err = NewSender(SendOptions{Group: group, Source: sourceA})
	wantError(err, "2001:db8::a")
}
