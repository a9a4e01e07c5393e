package why

import (
	"slices"
	"strings"
	"time"

	"pimd/pim"
)

// This file checks who forwards the flow, and whether it comes.

const (
	// registerPatience is far more than an RP needs to join or to answer.
	registerPatience = 3 * time.Second
	silence          = 5 * time.Second
)

func (c *Case) servesAnyone() bool {
	return slices.ContainsFunc(c.Downstream, func(to pim.Receiver) bool { return to.Forwarding && !to.Upstream })
}

func (c *Case) dr() finding {
	const advice = "Run `pimd why` there, or raise our dr_priority on %s."
	if c.servesAnyone() {
		return finding{}
	}
	if in := c.ToSource; in.Direct && in.DR.IsValid() && c.Mapping.RP.IsValid() {
		name := c.Name(in.Hop.IfIndex)
		return broken("not_dr", "we are not the DR on %s: %s registers the source", name, in.DR).do(advice, name)
	}
	for _, to := range c.Downstream {
		if to.Listeners && !to.Joined && !to.Forwarding && to.DR.IsValid() && !to.LostTo.IsValid() {
			return broken("not_dr", "we are not the DR on %s: %s serves its listeners", c.Name(to.IfIndex), to.DR).do(advice, c.Name(to.IfIndex))
		}
	}
	return finding{}
}

func (c *Case) register() finding {
	switch {
	case c.Registering > registerPatience && !c.silent() && !c.servesOnlyRouters():
		return broken("rp_not_answering", "the RP %s has not answered our Registers for %s", c.Mapping.RP, c.Registering.Round(time.Second)).
			do("Run `pimd why` on the RP. Check that PIM (protocol 103) passes both paths, and that it has a PIM path back to the source.")
	case c.Registering > 0:
		return fine("we send Registers to the RP")
	case c.Stopped:
		return fine("the RP knows the source, and has stopped our Registers")
	}
	return finding{}
}

// servesOnlyRouters reports whether the flow goes on natively, so that the RP may well have joined it.
func (c *Case) servesOnlyRouters() bool {
	return c.servesAnyone() && !slices.ContainsFunc(c.Downstream, func(to pim.Receiver) bool { return !to.Joined })
}

func (c *Case) listeners() finding {
	var who []string
	for _, to := range c.Downstream {
		if to.Listeners {
			who = append(who, "hosts on "+c.Name(to.IfIndex))
		}
		if to.Joined {
			who = append(who, "a router on "+c.Name(to.IfIndex))
		}
	}
	if len(who) == 0 && c.Registering > 0 {
		return fine("none yet, besides the RP")
	}
	if len(who) == 0 {
		return broken("no_listeners", "nobody listens: no host has joined here, and no router has sent a Join").
			do("Check `pimd show groups` on the listener's router, and run `pimd why` there.")
	}
	return fine("wanted by %s", strings.Join(who, ", "))
}

func (c *Case) assert() finding {
	for _, to := range c.Downstream {
		if to.Forwarding || to.Upstream || !to.LostTo.IsValid() {
			continue
		}
		if c.servesAnyone() {
			return fine("%s forwards on %s, having won the Assert", to.LostTo, c.Name(to.IfIndex))
		}
		return broken("assert_lost", "we lost the Assert on %s to %s, which forwards there", c.Name(to.IfIndex), to.LostTo).
			do("Run `pimd why` there. The better unicast route to the source or the RP wins.")
	}
	return finding{}
}

func (c *Case) entry() finding {
	switch {
	case c.WrongIIF != 0:
		return broken("wrong_interface", "packets arrive on %s, but the reverse path is on %s", c.Name(c.WrongIIF), c.Name(c.In)).
			do("Make the route toward the sender use %s, in unicast routing or with an [[rpf.route]].", c.Name(c.WrongIIF))
	case c.In != 0:
		return fine("the kernel accepts %s on %s", c.Flow, c.Name(c.In))
	}
	return finding{}
}

func (c *Case) silent() bool { return c.Stats.Packets == 0 || c.Stats.Idle > silence }

func (c *Case) counters() finding {
	advice := "Check that the source sends, with a hop limit above 1, then run `pimd why` one router upstream."
	if c.ToSource.Direct {
		advice = "Check that the source sends, to this group and on this link."
	}
	switch {
	case !c.silent():
		return fine("%d packets, the last %s ago", c.Stats.Packets, c.Stats.Idle.Round(time.Millisecond))
	case c.Registered:
		return fine("packets arrive in Registers")
	case c.Stats.Packets > 0:
		return broken("source_silent", "no packet for %s, after %d", c.Stats.Idle.Round(time.Second), c.Stats.Packets).do("%s", advice)
	}
	return broken("source_silent", "no packet has arrived").do("%s", advice)
}
