package why

import (
	"slices"
	"time"

	"pimd/pim"
)

// This file checks that the RP learns of a source, and then joins it.

var (
	rpNotAnswering      = Cause{"rp_not_answering", Here}
	registersNotStopped = Cause{"registers_not_stopped", Here}
)

// registerPatience is far more than an RP needs to join or to answer.
const registerPatience = 3 * time.Second

func (c *Case) register() finding {
	switch {
	case c.Registering > registerPatience && !c.silent() && !c.servesOnlyRouters():
		return broken(rpNotAnswering, "the RP %s has not answered our Registers for %s", c.Mapping.RP, c.Registering.Round(time.Second)).
			do("Check that pimd runs on the RP and has a route to the source, and that routes and firewalls let PIM (protocol 103) pass there and back.")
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

// registersEnd comes last: the stream arrives, but at the price of both daemons' time.
func (c *Case) registersEnd() finding {
	switch {
	case c.Registering > 2*registerPatience:
		return broken(registersNotStopped, "the RP %s has not stopped our Registers in %s", c.Mapping.RP, c.Registering.Round(time.Second)).
			do("Either its Register-Stops do not reach us, or the stream does not reach it natively. Run %s on a listener's router.", c.trace())
	case c.Registered && c.OwnsRP && c.ToSource.Hop.IfIndex == 0 && !c.ToSource.Direct:
		return broken(registersNotStopped, "the stream comes only in Registers, since we have no route to the source, %s", c.Source).
			do("Fix unicast routing (`ip -6 route get %s`), or add an [[rpf.route]].", c.Source)
	}
	return finding{}
}
