// Package bfdloop runs package bfd against the kernel, on a goroutine of its own.
// It never waits for its user, so a busy core delays no packet.
package bfdloop

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/internal/bfd"
	"pimd/internal/kernel/bfdsock"
	"pimd/mroute"
)

const (
	// farewell bounds the wait for neighbors to confirm a stop or a restart.
	farewell = 2 * time.Second
	// maxEvents bounds those that wait for the user. No Change is lost with them.
	maxEvents = 4096
)

// SendFailed counts the packets that the kernel refused.
var SendFailed = report.NewWarning("bfd_send_failed", "the kernel did not take a BFD packet")

// News is what has happened since it was last taken.
type News struct {
	// Changes has the last for each neighbor, so a failure that is already over does no harm (RFC 5882 section 3.1).
	Changes   []bfd.Change
	Events    []mroute.Event
	SendError error // the last
}

type neighbor struct {
	index mroute.IfIndex
	addr  netip.Addr
}

// Loop is a running BFD.
type Loop struct {
	sockets *bfdsock.Sockets
	started time.Time
	ready   chan<- struct{}
	done    chan struct{}
	slack   time.Duration // the loop's own

	mu       sync.Mutex // is never held across a wait
	router   *bfd.Router
	links    []bfd.Link
	newLinks bool
	restart  bool
	endBy    timer.Time
	changes  map[neighbor]bfd.Change
	counts   map[string]mroute.Event
	news     News
}

// Start opens the sockets, in a VRF if one is named. The loop signals on ready, which needs
// room for one, when there is News other than counts.
func Start(vrf string, ready chan<- struct{}) (*Loop, error) {
	secret := bfdsock.BootSecret()
	seed := sha256.Sum256(secret)
	sockets, err := bfdsock.Open(bfdsock.Options{VRF: vrf, Seed: binary.BigEndian.Uint16(seed[:])})
	if err != nil {
		return nil, err
	}
	l := &Loop{
		sockets: sockets, started: time.Now(), ready: ready, done: make(chan struct{}),
		changes: map[neighbor]bfd.Change{}, counts: map[string]mroute.Event{},
	}
	l.router = bfd.New(bfd.Options{
		Secret: secret, Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), PortTaken: bfdsock.PortTaken, Observe: l.observe,
	})
	go l.run()
	return l, nil
}

func (l *Loop) now() timer.Time { return timer.Start.Add(time.Since(l.started)) }

func (l *Loop) run() {
	defer close(l.done)
	for next := l.step(); next.Running(); next = l.step() {
		time.Sleep(l.slack) // waking for each packet would cost several times the CPU
		l.sockets.Wait(next.Sub(l.now()))
	}
}

// step returns when the next is due, or timer.Off after the last.
func (l *Loop) step() timer.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	r, now := l.router, l.now()
	r.Advance(now)
	if l.newLinks {
		r.SetLinks(l.links)
		l.slack = bfd.Slack(l.links)
	}
	if l.restart {
		r.PrepareRestart()
	}
	l.newLinks, l.restart = false, false
	// Another daemon's packet comes before the neighbor's answer to it, and both before anything of ours.
	l.sockets.Overhear(r.Overhear)
	l.sockets.Receive(r.Receive)
	out := r.Settle()
	for _, p := range out.Packets {
		if err := l.sockets.Send(p); err != nil {
			l.news.SendError = err
			report.Observer(l.observe).Count(SendFailed, report.About{IfIndex: p.IfIndex, Peer: p.Dst})
		}
	}
	for _, c := range out.Changes {
		l.changes[neighbor{c.IfIndex, c.Neighbor}] = c
	}
	if len(l.changes)+len(l.news.Events) > 0 {
		select {
		case l.ready <- struct{}{}:
		default:
		}
	}
	if l.endBy.Running() && (r.Quiet() || l.endBy.Due(now)) {
		return timer.Off
	}
	return timer.Earliest(r.Next(), l.endBy)
}

func (l *Loop) observe(e mroute.Event) {
	if e.Count > 0 {
		e.Count += l.counts[e.Name].Count
		l.counts[e.Name] = e
	} else if len(l.news.Events) < maxEvents {
		l.news.Events = append(l.news.Events, e)
	}
}

// Take returns the News.
func (l *Loop) Take() News {
	l.mu.Lock()
	defer l.mu.Unlock()
	news := l.news
	news.Changes, news.Events = slices.Collect(maps.Values(l.changes)), slices.AppendSeq(news.Events, maps.Values(l.counts))
	l.news = News{}
	clear(l.changes)
	clear(l.counts)
	return news
}

// Sessions lists the sessions, as of the last step.
func (l *Loop) Sessions() []bfd.Session {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.router.Sessions()
}

// SetLinks hands over all links that have BFD.
func (l *Loop) SetLinks(links []bfd.Link) { l.tell(func() { l.links, l.newLinks = links, true }) }

func (l *Loop) tell(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	l.sockets.Wake()
}

// Stop ends the loop. The sessions on the links that are given stay Up for the next process, and the others are closed.
func (l *Loop) Stop(kept []bfd.Link) {
	l.tell(func() { l.links, l.newLinks, l.restart, l.endBy = kept, true, true, l.now().Add(farewell) })
	<-l.done
	l.sockets.Close()
}
