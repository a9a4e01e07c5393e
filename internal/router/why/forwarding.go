package why

import (
	"fmt"
	"slices"
	"time"

	"pimd/mroute"
	"pimd/pim"
)

// This file checks who forwards the flow, and whether it comes.

var (
	notDR      = Cause{"not_dr", Here}
	assertLost = Cause{"assert_lost", Here}
	// WrongInterface may be no more than a stream overheard while our own branch is broken.
	WrongInterface = Cause{"wrong_interface", Upstream}
	// SourceSilent is all that a router below the fault can say.
	SourceSilent = Cause{"source_silent", Upstream}
)

func (c *Case) dr() finding {
	const advice = "Run `pimd why` there, or raise our dr_priority on %s."
	if c.servesAnyone() {
		return finding{}
	}
	if in := c.ToSource; in.Direct && in.DR.IsValid() && c.Mapping.RP.IsValid() {
		name := c.Name(in.Hop.IfIndex)
		return broken(notDR, "we are not the DR on %s: %s registers the source", name, in.DR).do(advice, name)
	}
	for _, to := range c.Downstream {
		if to.Listeners && !to.Joined && !to.Forwarding && to.DR.IsValid() && !to.LostTo.IsValid() && c.Asker == 0 {
			return broken(notDR, "we are not the DR on %s: %s serves its listeners", c.Name(to.IfIndex), to.DR).do(advice, c.Name(to.IfIndex))
		}
	}
	return finding{}
}

func (c *Case) assert() finding {
	for _, to := range c.Downstream {
		if to.Forwarding || to.Upstream || !to.LostTo.IsValid() {
			continue
		}
		if c.servesAnyone() {
			return fine("%s forwards on %s, having won the Assert", to.LostTo, c.Name(to.IfIndex))
		}
		return broken(assertLost, "we lost the Assert on %s to %s, which forwards there", c.Name(to.IfIndex), to.LostTo).
			do("Run `pimd why` there. The better unicast route to the source or the RP wins.")
	}
	return finding{}
}

// elsewhere returns the interface on which the packets come, if they come only on a wrong one.
func (c *Case) elsewhere() mroute.IfIndex {
	if c.WrongIIF != 0 {
		return c.WrongIIF
	}
	for p, l := range c.unaccepted() {
		if p.Source == c.Source && l.routed() && l.Index != c.upstreamLink() && c.In != 0 {
			return l.Index
		}
	}
	return 0
}

func (c *Case) entry() finding {
	switch wrong := c.elsewhere(); {
	case wrong != 0:
		return broken(WrongInterface, "packets arrive on %s, but the reverse path is on %s", c.Name(wrong), c.Name(c.In)).
			do("Make the route toward the sender use %s, in unicast routing or with an [[rpf.route]].", c.Name(wrong))
	case c.In != 0 && c.Kernel.NoEntry:
		return broken(entryMissing, "the kernel has refused the entry for %s, or someone has deleted it", c.Flow).
			do("pimd writes it again by itself. If this lasts, the log has the kernel's reason under " + writeCounter + ".")
	case c.In != 0:
		return fine("the kernel accepts %s on %s", c.Flow, c.Name(c.In))
	}
	return finding{}
}

func (c *Case) counters() finding {
	const senderSide = "Check that the source sends, with a hop limit above 1"
	switch {
	case !c.silent():
		return fine("%d packets, the last %s ago", c.Stats.Packets, c.Stats.Idle.Round(time.Millisecond))
	case c.Registered:
		return fine("packets arrive in Registers")
	case c.OwnsRP && !c.Source.IsValid():
		return broken(SourceSilent, "no source has registered with us, the RP").
			do(senderSide+". `pimd trace %s SOURCE` goes on to its router, and asks why.", c.Group)
	case c.OwnsRP && !c.SourceTree.Source.IsValid():
		return broken(SourceSilent, "%s has not registered with us, the RP", c.Source).do(senderSide+". %s asks its router why.", c.trace())
	}
	return broken(SourceSilent, "%s", c.silence()).do("All is ready here. %s finds where the stream stops.%s%s", c.trace(), c.switchAdvice(), c.assertAdvice())
}

// assertAdvice is for a silent stream. Routers of other makes pass no Assert on, so a loop through one goes unnoticed.
func (c *Case) assertAdvice() string {
	for _, d := range slices.Concat(c.SourceTree.Downstream, c.SharedTree.Downstream) {
		if d.Assert == pim.StateWinner && d.Join == pim.StateJoin && !c.ToSource.Direct {
			return fmt.Sprintf(" We have won the Assert on %s: if our own path crosses that link, Joins go round in a loop. Then raise assert_preference there.", c.Name(d.IfIndex))
		}
	}
	return ""
}

func (c *Case) silence() string {
	if c.Stats.Packets == 0 {
		return "no packet has arrived"
	}
	return fmt.Sprintf("no packet for %s, after %d", c.Stats.Idle.Round(time.Second), c.Stats.Packets)
}
