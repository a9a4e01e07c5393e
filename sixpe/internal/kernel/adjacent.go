package kernel

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

const (
	traceroutePort = 33434
	probeTimeout   = 2 * time.Second
)

// Adjacency finds out whether a PE is one hop away, as traceroute does: only then
// does a datagram with a TTL of 1 bring back Port Unreachable.
type Adjacency struct {
	wake func()

	mu      sync.Mutex
	answers map[question]*answer
}

type question struct {
	pe, gateway netip.Addr
	link        string
}

type answer struct {
	adjacent, probing bool
	settled           bool // the outcome of some probe has been asked for
	expired           bool
	asked             bool // since the last call of Expire
}

// NewAdjacency returns an Adjacency that calls wake, from another goroutine, when a probe brings news.
func NewAdjacency(wake func()) *Adjacency {
	return &Adjacency{wake: wake, answers: map[question]*answer{}}
}

// Adjacent does not wait: the answer is no until a probe has shown otherwise.
func (a *Adjacency) Adjacent(pe netip.Addr, hop plan.Hop) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	q := question{pe, hop.Gateway, hop.Interface}
	known := a.answers[q]
	if known == nil {
		known = &answer{expired: true}
		a.answers[q] = known
	}
	if known.expired {
		known.expired, known.probing = false, true
		go func() {
			adjacent := probe(pe, hop.Interface)
			a.mu.Lock()
			defer a.mu.Unlock()
			if known.adjacent, known.probing = adjacent, false; adjacent || !known.settled {
				a.wake()
			}
		}()
	}
	known.asked, known.settled = true, known.settled || !known.probing
	return known.adjacent
}

// Probing reports whether a PE has yet to answer its first probe.
func (a *Adjacency) Probing() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, known := range a.answers {
		if !known.settled {
			return true
		}
	}
	return false
}

// Expire has each no probed again, and forgets the answers that are out of use.
func (a *Adjacency) Expire() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for q, known := range a.answers {
		if !known.asked {
			delete(a.answers, q)
		}
		known.expired, known.asked = known.settled && !known.probing && !known.adjacent, false
	}
}

func probe(pe netip.Addr, link string) bool {
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) {
			err = errors.Join(unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TTL, 1), unix.BindToDevice(int(fd), link))
		})
		return errors.Join(controlErr, err)
	}}
	conn, err := dialer.Dial("udp4", netip.AddrPortFrom(pe, traceroutePort).String())
	if err != nil {
		return false
	}
	defer conn.Close()
	if err = conn.SetDeadline(time.Now().Add(probeTimeout)); err == nil {
		_, err = conn.Write([]byte("sixped"))
	}
	if err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	return errors.Is(err, unix.ECONNREFUSED)
}
