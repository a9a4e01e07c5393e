package why

import (
	"net/netip"
	"slices"

	"pimd/rpmap"
)

// This file checks that the group has an RP, and that we act as it if we should.

var (
	ssmNeedsSource = Cause{"ssm_needs_source", Here}
	roleOff        = Cause{"rp_role_off", Here}
)

func (c *Case) mapping() finding {
	m := c.Mapping
	cause := Cause{m.Reason.Code(), Here}
	upstream, isProxy := c.proxyLink()
	switch {
	case m.RP.IsValid():
		return fine("the RP is %s (%s)", m.RP, m.Origin)
	case m.Reason == rpmap.ReasonSSM && c.Source.IsValid():
		return fine("a source-specific group, which needs no RP")
	case m.Reason == rpmap.ReasonSSM:
		return broken(ssmNeedsSource, "a source-specific group, and nobody here has named a source").
			do("Listeners must join with a source, over MLDv2; for MLDv1 hosts, add an [[interface.ssm_map]].")
	case m.Reason == rpmap.ReasonNoMapping && c.ToRP.Proxy:
		return fine("no RP, so it is asked for on %s (mld_proxy)", c.Name(c.ToRP.Hop.IfIndex))
	case m.Reason == rpmap.ReasonNoMapping && isProxy && (!c.SourceTree.Joined || !c.ToSource.Direct && !c.ToSource.Neighbor.IsValid()):
		return broken(upstreamDown, "no RP, and the state of the upstream interface %s is %s", upstream.Name, upstream.State).do("See `pimd show interfaces` and the log.")
	case c.Asker != 0 && c.OnSourcePath && !c.ToSource.Direct:
		return fine("no RP (%s), and none is needed on the way to the source", m.Reason)
	case m.Reason != rpmap.ReasonScope && c.Source.IsValid() && c.SourceTree.Joined && c.servesAnyone():
		return fine("no RP (%s), but the stream is on the source's tree", m.Reason)
	case m.Reason == rpmap.ReasonGroupRefused || m.Reason == rpmap.ReasonRPRefused:
		return broken(cause, "no RP: %s", m.Reason).do("Allow it in embedded_rp.groups and embedded_rp.rps, and reload.")
	case m.Origin == rpmap.Embedded:
		return broken(cause, "the embedded address is unusable: %s", m.Reason).
			do("`pimd rp %s` shows the fields; `pimd group --rp ADDRESS` makes a usable group.", c.Group)
	case m.Reason == rpmap.ReasonNoMapping:
		return broken(cause, "no RP: %s", m.Reason).do("Use an embedded-RP group, add a [[static_rp]], or check `pimd show bsr`.")
	}
	return broken(cause, "no RP: %s", m.Reason).do("Use another group, with a scope of 3 or wider.")
}

// unassigned is only a hint, for a route to the RP that leads nowhere: all routers may share one config.
func (c *Case) unassigned(target netip.Addr) string {
	if !c.Config.RP.Enabled || !slices.Contains(c.Config.RP.Addresses, target) {
		return ""
	}
	return ". If we are meant to be the RP: rp.addresses lists it, but no interface has that address"
}

func (c *Case) role() finding {
	switch {
	case !c.OwnsRP:
		return finding{}
	case c.RPRefusal == roleOff.Code:
		return broken(roleOff, "we own %s, but are not configured as its RP", c.Mapping.RP).
			do("Set rp.enabled = true, list %s in rp.addresses, and reload.", c.Mapping.RP)
	}
	return fine("we are the RP")
}
