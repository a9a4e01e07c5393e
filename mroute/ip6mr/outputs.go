package ip6mr

import (
	"cmp"
	"maps"
	"os"
	"strconv"
	"strings"
	"time"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// The table counts a packet as forwarded before netfilter and the MTU have had
// their say. The counters of an output show that some never left; samples and
// the auditor find out whose they were.

const (
	// oversizeMemory is how long a flow is taken for one whose packets exceed an MTU.
	oversizeMemory = 5 * time.Second
	maxOversize    = 256
)

// output is the state of an interface as one.
type output struct {
	mtu      int // for IPv6
	counts   outputCounts
	refused  time.Time // when a packet was last too big
	unnamed  uint      // such packets that wait for the sampler to name their flow
	oversize map[mroute.Flow]time.Time
}

type outputCounts struct {
	routed uint // by the table. The others count unicast, or our own packets, as well
	// forwarded have passed FORWARD, and sent have passed POSTROUTING and the MTU.
	forwarded, sent, tooBig uint
}

func (p *Plane) readCounts(m mif) (c outputCounts, err error) {
	if c.routed, err = p.writer.routedTo(m); err != nil || c.routed == p.slots[m].counts.routed && c.routed != 0 {
		return p.slots[m].counts, err
	}
	text, err := os.ReadFile("/proc/thread-self/net/dev_snmp6/" + p.slots[m].name)
	wanted := map[string]*uint{"Ip6OutForwDatagrams": &c.forwarded, "Ip6OutMcastPkts": &c.sent, "Ip6FragFails": &c.tooBig}
	for line := range strings.Lines(string(text)) {
		if name, value, _ := strings.Cut(line, " "); wanted[name] != nil {
			n, _ := strconv.ParseUint(strings.TrimSpace(value), 10, 64)
			*wanted[name] = uint(n)
		}
	}
	return c, err
}

// Drops returns the packets that were found dropped since the last call. It
// also starts the search for more, so it is to be called about once a second.
func (p *Plane) Drops() []mroute.Drop {
	p.mu.Lock()
	defer p.mu.Unlock()
	for m := range mif(maxMIFs) {
		if p.slots[m].state == claimed {
			p.checkOutput(m)
		}
	}
	return p.drops.Take()
}

func (p *Plane) checkOutput(m mif) {
	s := &p.slots[m]
	counts, err := p.readCounts(m)
	if err != nil { // the interface is gone, of which the daemon will hear
		return
	}
	routed, tooBig := counts.routed-s.counts.routed, counts.tooBig-s.counts.tooBig
	if routed > min(counts.forwarded-s.counts.forwarded, counts.sent-s.counts.sent) {
		p.auditor.ask(question{departure: departure{out: s.index}})
	}
	s.counts, tooBig = counts, min(tooBig, routed)
	maps.DeleteFunc(s.oversize, func(_ mroute.Flow, at time.Time) bool { return time.Since(at) > oversizeMemory })
	if time.Since(s.refused) > oversizeMemory {
		s.unnamed = 0
	}
	if tooBig > 0 {
		s.refused, s.unnamed = time.Now(), s.unnamed+tooBig
	}
	if s.unnamed == 0 {
		return
	}
	for flow := range s.oversize {
		p.drops.Add(mroute.Drop{Cause: mroute.TooBig, Flow: flow, IfIndex: s.index, Packets: uint64(s.unnamed), MTU: s.mtu})
		s.unnamed = 0
	}
}

// followMTUs reads the MTU of an interface, or for zero of all. The sampler takes what
// fits some of them but not all: anything larger is a batch, whose datagrams may well fit.
func (p *Plane) followMTUs(only mroute.IfIndex) error {
	var sizes sizeRange
	for m := range p.slots {
		if s := &p.slots[m]; s.state == claimed && s.linkMTU != 0 {
			if only == 0 || only == s.index {
				s.mtu = sys.IPv6MTU(s.name, s.linkMTU)
				p.sender.MTUs[s.index] = s.mtu
			}
			sizes = sizeRange{min(s.mtu, cmp.Or(sizes.above, s.mtu)), max(s.linkMTU, sizes.upTo)}
		}
	}
	if sizes == p.sampledSizes {
		return nil
	}
	p.sampledSizes = sizes
	return attachFilter(p.sizeSampler, sizeFilter(sizes))
}

func (p *Plane) checkSizes(samples []sample) {
	for _, s := range samples {
		r, err := p.checks.get(s.Flow)
		if err != nil || r.in != s.index {
			continue
		}
		p.mu.Lock()
		for _, out := range r.out {
			if m, ours := p.mifOf(out); ours && p.slots[m].mtu != 0 && s.length > p.slots[m].mtu {
				p.slots[m].noteOversize(s.Flow)
			}
		}
		p.mu.Unlock()
	}
}

func (o *output) noteOversize(flow mroute.Flow) {
	if o.oversize == nil {
		o.oversize = map[mroute.Flow]time.Time{}
	}
	if _, known := o.oversize[flow]; known || len(o.oversize) < maxOversize {
		o.oversize[flow] = time.Now()
	}
}

// answer takes what the auditor has found.
func (p *Plane) answer(f finding) {
	p.mu.Lock()
	defer p.mu.Unlock()
	m, ours := p.mifOf(f.out)
	s := &p.slots[m]
	switch _, oversize := s.oversize[f.Flow]; {
	case f.hopLimit && f.missing == 0:
		const trusted = 5 * time.Second
		p.passing.note(f.Flow, time.Now().Add(trusted))
	case f.hopLimit:
		p.queue.Push(mroute.Upcall{Kind: mroute.HopLimitExceeded, Flow: f.Flow, In: f.in, Arrived: time.Now()})
	case !ours || f.missing == 0 || oversize && f.meanSize <= s.mtu:
	case f.meanSize > s.mtu && time.Since(s.refused) < oversizeMemory:
		s.noteOversize(f.Flow)
	default:
		p.drops.Add(mroute.Drop{Cause: mroute.Filtered, Flow: f.Flow, IfIndex: f.out, Packets: f.missing})
	}
}
