package why

import (
	"iter"
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/capture"
	"pimd/mroute"
)

// This file checks the packets as they come in, before any tree has a say.

var (
	hopLimitExceeded = Cause{"hop_limit", Here}
	sourceLinkLocal  = Cause{"source_link_local", Here}
	sourceUnlisted   = Cause{"interface_not_listed", Here}
	sourceOffLink    = Cause{"source_off_link", Here}
	droppedOnInput   = Cause{"dropped_on_input", Here}
	localSilence     = Cause{"source_silent", Here}
)

const (
	hopLimitCounter = "data_hop_limit"
	hopLimitMemory  = 10 * time.Second
)

// hopLimit looks at the outputs too. Packets are seen before netfilter, which may raise their hop limit.
func (c *Case) hopLimit() finding {
	source, arriving := c.Source, c.Sample.Arriving(c.Source, c.upstreamLink())
	switch f := c.Fault; {
	case arriving.Count > 0 && arriving.HopLimit <= 1:
	case f != nil && f.Counter.Name == hopLimitCounter && c.since(f.At) <= hopLimitMemory:
		source = f.Source
	default:
		return finding{}
	}
	if c.await(glance); !c.silent() && (c.leaves() || c.Stopped && !c.servesAnyone()) {
		return finding{}
	}
	return broken(hopLimitExceeded, "packets from %s arrive with no hops left", source).
		do("Have the sender raise its hop limit (IPV6_MULTICAST_HOPS, often called TTL). The default of 1 crosses no router.")
}

func (c *Case) leaves() bool {
	return slices.ContainsFunc(c.outputs(), func(out mroute.IfIndex) bool { return c.Sample.Leaving(c.Source, out).Count > 0 })
}

// unaccepted yields the packets that came, from any source, while the flow has none.
func (c *Case) unaccepted() iter.Seq2[capture.Packet, Link] {
	return func(yield func(capture.Packet, Link) bool) {
		if c.Sample == nil || !c.silent() || c.Registered {
			return
		}
		c.await(glance)
		for _, p := range c.Sample.Packets {
			if !p.Leaving && !yield(p, c.link(p.IfIndex)) {
				return
			}
		}
	}
}

// concerns reports whether a packet is from the source that was asked about, if one was.
func (c *Case) concerns(p capture.Packet) bool { return !c.Source.IsValid() || p.Source == c.Source }

func (c *Case) linkLocalSource() finding {
	const advice = "Give the sender a global or unique local address, and have it bind to that."
	if c.Source.IsLinkLocalUnicast() {
		return broken(sourceLinkLocal, "%s is link-local, and no router forwards its packets", c.Source).do(advice)
	}
	for p, l := range c.unaccepted() {
		if p.Source.IsLinkLocalUnicast() && l.routed() && (!c.Source.IsValid() || l.OnLink(c.Source)) {
			return broken(sourceLinkLocal, "packets on %s come from the link-local address %s, which no router forwards", l.Name, p.Source).do(advice)
		}
	}
	return finding{}
}

func (c *Case) unlistedSourceLink() finding {
	for p, l := range c.unaccepted() {
		if c.concerns(p) && l.Settings == nil && l.State != api.InterfaceShared && !l.Loopback && mroute.RoutableSource(p.Source) && l.OnLink(p.Source) {
			return broken(sourceUnlisted, "%s sends on %s, where the config does not have pimd route", p.Source, l.Name).
				do("Add an [[interface]] for %s, and reload.", l.Name)
		}
	}
	return finding{}
}

func (c *Case) offLinkSource() finding {
	for p, l := range c.unaccepted() {
		// A host that has got a wrong address is still asked about by its right one.
		meant := c.concerns(p) || l.OnLink(c.Source)
		expected := p.Source == c.Source && l.Index == c.upstreamLink()
		if meant && !expected && l.routed() && l.Neighbors == 0 && mroute.RoutableSource(p.Source) && !l.OnLink(p.Source) {
			return offLink(p.Source, l)
		}
	}
	return c.externalSource()
}

// input compares the wire with the counters of the entry.
func (c *Case) input() finding {
	in := c.link(c.upstreamLink())
	if !in.routed() || c.Sample.Arriving(c.Source, in.Index).Count < few ||
		c.Stats.Packets+c.Stats.WrongInterface > 0 && c.Stats.Idle < c.Sample.Age {
		return finding{}
	}
	c.await(2 * glance) // a new flow's entry takes a moment
	return broken(droppedOnInput, "packets arrive on %s, and are dropped before they are routed", in.Name).
		do("Look for a firewall rule in PREROUTING or ingress (`nft list ruleset`), or a filter (`tc filter show dev %s ingress`).", in.Name)
}

// localSource comes before the listeners, who have no reason to join a source that has not sent.
func (c *Case) localSource() finding {
	if !c.ToSource.Direct || !c.silent() || c.Registered || c.elsewhere() != 0 {
		return finding{}
	}
	f := broken(localSilence, "%s is on %s, and silent: %s", c.Source, c.Name(c.ToSource.Hop.IfIndex), c.silence())
	for p, l := range c.unaccepted() {
		if l.Index == c.ToSource.Hop.IfIndex && p.Source != c.Source {
			return f.do("%s sends to the group there. If that is the same host, have it bind to %s.", p.Source, c.Source)
		}
	}
	return f.do("Check that the source sends, to this group and on this link, that its packets fit our MTU of %d, and that no switch or firewall stops them.%s",
		c.link(c.ToSource.Hop.IfIndex).MTU, c.switchAdvice())
}
