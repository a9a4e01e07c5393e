package router

import (
	"slices"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/bfd"
)

// This file ties BFD to PIM's neighbors. The sessions run apart from the router's steps, so that no step delays them.

// SetBFD gives the router a way to read the sessions.
func (r *Router) SetBFD(sessions func() []bfd.Session) { r.bfdSessions = sessions }

// BFDLinks returns the links on which cfg has BFD, with their neighbors.
func (r *Router) BFDLinks(cfg *config.Config) (links []bfd.Link) {
	if !slices.ContainsFunc(cfg.Interfaces, func(i config.Interface) bool { return i.BFD }) {
		return nil
	}
	for _, l := range r.sortedLinks() {
		s := cfg.InterfaceFor(l.Link)
		if !l.up() || s == nil || !s.BFD || !s.PIM || s.Passive {
			continue
		}
		link := bfd.Link{Index: l.Index, Address: l.Address, PointToPoint: l.PointToPoint, Interval: s.BFDInterval, Multiplier: s.BFDMultiplier}
		for _, n := range r.pim.Neighbors(l.Index) {
			link.Neighbors = append(link.Neighbors, bfd.Neighbor{Address: n.Address, Secondary: n.Secondary})
		}
		links = append(links, link)
	}
	return links
}

// BFDChanged acts on a session that has failed or come up.
func (r *Router) BFDChanged(c bfd.Change) {
	if c.Alive {
		r.mld.Advertise(c.IfIndex) // the outage may have been a switch's restart
		r.pim.TriggerHello(c.IfIndex)
	} else {
		r.pim.NeighborFailed(c.IfIndex, c.Neighbor)
	}
}

func (r *Router) sessions() []bfd.Session {
	if r.bfdSessions == nil {
		return nil
	}
	return r.bfdSessions()
}

// BFDSessions lists the sessions.
func (r *Router) BFDSessions(f api.Filter) (rows []api.BFDSession) {
	for _, s := range r.sessions() {
		row := api.BFDSession{
			Interface: r.Name(s.IfIndex), Address: s.Address, IsNeighbor: s.IsNeighbor, Role: api.BFDRole(s.Role),
			State: api.BFDState(s.State.String()), Since: api.SecondsOf(s.Since), Interval: api.SecondsOf(s.TxInterval),
			LocalDiscriminator: s.LocalDiscriminator, RemoteDiscriminator: s.RemoteDiscriminator,
			Failures: s.Failures, LastFailure: s.LastFailure.String(),
		}
		if s.Heard {
			row.RemoteState, row.DetectionTime = api.BFDState(s.RemoteState.String()), api.SecondsOf(s.DetectionTime)
		}
		if f.Interface == "" || f.Interface == row.Interface {
			rows = append(rows, row)
		}
	}
	return rows
}
