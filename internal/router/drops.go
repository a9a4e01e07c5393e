package router

import (
	"errors"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/internal/router/why"
	"pimd/mroute"
)

// This file keeps what the kernel has dropped, for the counters and for `why`.

const (
	maxRecentDrops = 4096
	discardMemory  = 10 * time.Second // a DR registers each packet until it is answered
	dropMemory     = time.Minute
)

var (
	dropCounters = map[mroute.DropCause]*report.Counter{
		mroute.TooBig:   report.NewWarning("data_too_big", "a data packet exceeded the MTU of an output; its source is sent a Packet Too Big"),
		mroute.Filtered: report.NewWarning("data_firewall_dropped", "netfilter dropped a data packet on its way to an output"),
		mroute.Hidden:   report.NewWarning("data_hidden_by_tc", "another tc or tcx program passed a data packet to the stack before the bpf plane could see it"),
		mroute.Unsplit:  report.NewWarning("data_batch_dropped", "a GSO or GRO batch could not be split to be registered or relayed; ip6mr needs CAP_BPF for that"),
	}
	unicastDiscards = report.NewWarning("unicast_not_forwarded", "the kernel dropped a unicast packet, perhaps a Register, because net.ipv6.conf.all.forwarding is 0")
)

type recentDrop struct {
	mroute.Drop
	at timer.Time
}

// recentDrops holds the last drop of each flow.
type recentDrops struct {
	byFlow map[mroute.Flow]recentDrop
	swept  timer.Time
}

// Dropped takes note of packets that the data plane did not forward, and returns their counter.
func (r *Router) Dropped(drop mroute.Drop) *report.Counter {
	counter, recent := dropCounters[drop.Cause], &r.drops
	r.rec.Add(counter, drop.Packets, report.About{IfIndex: drop.IfIndex, Flow: drop.Flow})
	if recent.byFlow == nil || r.now.Sub(recent.swept) > time.Second && len(recent.byFlow) >= maxRecentDrops {
		*recent = recentDrops{map[mroute.Flow]recentDrop{}, r.now} // those that go on are reported again
	}
	if _, known := recent.byFlow[drop.Flow]; known || len(recent.byFlow) < maxRecentDrops {
		recent.byFlow[drop.Flow] = recentDrop{drop, r.now}
	}
	return counter
}

// UnicastDiscarded takes note of packets that the kernel dropped because its unicast forwarding is off.
func (r *Router) UnicastDiscarded(packets uint64) {
	r.rec.Add(unicastDiscards, packets, report.About{})
}

// kernelFaults are those that concern a flow, or without a source, its group.
func (r *Router) kernelFaults(flow mroute.Flow) (k why.KernelFaults) {
	var last recentDrop
	for _, drop := range r.drops.byFlow {
		if drop.Group == flow.Group && (drop.Source == flow.Source || !flow.Source.IsValid()) && drop.at >= last.at {
			last = drop
		}
	}
	if age := r.now.Sub(last.at); last.Cause != 0 && age < dropMemory {
		k.Drop, k.DropAge = last.Drop, age
	}
	if flow.Source.IsValid() {
		_, err := r.kernel.Stats(flow)
		k.NoEntry = errors.Is(err, mroute.ErrNoEntry)
	}
	discards := r.rec.Tally(unicastDiscards)
	k.NoUnicast = discards.Value > 0 && r.now.Sub(discards.At) < discardMemory
	return k
}
