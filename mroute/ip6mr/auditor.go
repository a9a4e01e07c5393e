package ip6mr

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

const (
	// auditInterval is also how long a packet may take from the table to the wire.
	auditInterval = 250 * time.Millisecond
	auditPatience = 15 * time.Second // for a suspect's next packet
	maxSuspects   = 255              // what one filter holds
)

// departure is a flow on one of its outputs.
type departure struct {
	mroute.Flow
	out mroute.IfIndex
}

// question asks whether a flow leaves, or for the zero Flow, which flows do not.
type question struct {
	departure
	hopLimit bool // its packets arrive with no hops left
}

// finding says that a packet has left, or how many have not.
type finding struct {
	question
	in       mroute.IfIndex
	missing  uint64
	meanSize int
}

type suspect struct {
	finding               // about the packets that were counted an interval ago
	packets, bytes uint64 // the entry's counters then
	wrong          uint64
	active         time.Time
}

// auditor compares the counters of entries with what leaves the router. Hearing
// that costs a copy of every packet sent, so it listens only while it has suspects.
type auditor struct {
	fd        int
	routes    *routeReader
	answer    func(finding)
	questions chan question
	suspects  map[departure]*suspect
	nextList  map[mroute.IfIndex]time.Time // when the flows of an output may be listed again
	overflows uint32
}

func startAuditor(undo *sys.Undo, routes *routeReader, answer func(finding)) (*auditor, error) {
	a := &auditor{
		routes: routes, answer: answer, questions: make(chan question, maxMIFs),
		suspects: map[departure]*suspect{}, nextList: map[mroute.IfIndex]time.Time{},
	}
	var err error
	if a.fd, err = sys.Socket(undo, unix.AF_PACKET, unix.SOCK_DGRAM, 0); err != nil {
		return nil, err
	}
	stop, done := make(chan struct{}), make(chan struct{})
	undo.Add(func() error { close(stop); <-done; return nil })
	go func() { defer close(done); a.run(stop) }()
	return a, sys.GrowReceiveBuffer(a.fd, 1<<20)
}

// ask never waits: what matters is asked again.
func (a *auditor) ask(q question) {
	select {
	case a.questions <- q:
	default:
	}
}

func (a *auditor) run(stop <-chan struct{}) {
	var tick <-chan time.Time
	for {
		select {
		case q := <-a.questions:
			a.take(q)
		case <-tick:
			tick = nil
			a.judge()
		case <-stop:
			return
		}
		if tick == nil && len(a.suspects) > 0 {
			tick = time.After(auditInterval)
		}
	}
}

func (a *auditor) take(q question) {
	flows := []mroute.Flow{q.Flow}
	if !q.Group.IsValid() {
		flows = a.flowsTo(q.out)
	}
	var added []*suspect
	for _, q.Flow = range flows {
		if known := a.suspects[q.departure]; known != nil {
			known.hopLimit = known.hopLimit || q.hopLimit
		} else if len(a.suspects) < maxSuspects {
			s := &suspect{finding: finding{question: q}, active: time.Now()}
			a.suspects[q.departure], added = s, append(added, s)
		}
	}
	if len(added) > 0 {
		a.listen()
	}
	for _, s := range added { // from here on, what is counted will be heard
		a.count(s)
		s.missing = 0
	}
}

// flowsTo lists the busy flows of an output in any order, and spends at most a tenth of the time on that.
func (a *auditor) flowsTo(out mroute.IfIndex) (flows []mroute.Flow) {
	start := time.Now()
	maps.DeleteFunc(a.nextList, func(_ mroute.IfIndex, at time.Time) bool { return start.After(at) })
	if _, tooSoon := a.nextList[out]; tooSoon {
		return nil
	}
	_ = a.routes.dump(func(r route) { // what it did list is of use
		if r.packets > 0 && r.idle < auditPatience && r.Routable() && slices.Contains(r.out, out) {
			flows = append(flows, r.Flow)
		}
	})
	a.nextList[out] = start.Add(time.Duration(10*(len(a.nextList)+1)) * time.Since(start))
	rand.Shuffle(len(flows), func(i, j int) { flows[i], flows[j] = flows[j], flows[i] })
	return flows
}

// listen makes the socket hear the suspects. If it cannot, nobody is accused.
func (a *auditor) listen() {
	protocol := uint16(unix.ETH_P_ALL)
	if len(a.suspects) == 0 {
		protocol = unix.ETH_P_802_EX1 // a socket cannot be unbound, so it gets one for experiments
	}
	err := attachFilter(a.fd, departureFilter(slices.Collect(maps.Keys(a.suspects))))
	if errors.Join(err, unix.Bind(a.fd, &unix.SockaddrLinklayer{Protocol: sys.EtherType(protocol)})) != nil {
		clear(a.suspects)
	}
}

// count notes what a suspect's entry has accepted since the last time.
func (a *auditor) count(s *suspect) {
	r, err := a.routes.get(s.Flow)
	if err != nil || !slices.Contains(r.out, s.out) || r.packets < s.packets || time.Since(s.active) > auditPatience {
		delete(a.suspects, s.departure)
		return
	}
	packets := r.packets - s.packets
	s.in, s.missing = r.in, packets-min(packets, r.wrong-s.wrong)
	if s.missing > 0 {
		s.meanSize, s.active = int((r.bytes-s.bytes)/packets), time.Now()
	}
	s.packets, s.bytes, s.wrong = r.packets, r.bytes, r.wrong
}

// judge acquits those that have left, and reports the others' packets.
func (a *auditor) judge() {
	before := len(a.suspects)
	var header [ipv6.HeaderLen]byte
	for range backlogOf(a.fd) {
		_, from, err := receive(a.fd, header[:])
		if err != nil {
			break
		}
		if s := a.suspects[departure{upcall.FlowOf(header[:]), from.index}]; s != nil {
			delete(a.suspects, s.departure)
			a.answer(finding{question: s.question})
		}
	}
	overflows := dropsOf(a.fd)
	for _, s := range a.suspects {
		if s.missing > 0 && overflows == a.overflows {
			if a.answer(s.finding); s.hopLimit { // the next sample asks again
				delete(a.suspects, s.departure)
				continue
			}
		}
		a.count(s)
	}
	if len(a.suspects) != before {
		a.listen()
	}
	if overflows != a.overflows { // what they have sent so far may have gone unheard
		a.overflows = dropsOf(a.fd)
		for _, s := range a.suspects {
			a.count(s)
			s.missing = 0
		}
	}
}
