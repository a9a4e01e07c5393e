package bsr

import (
	"pimd/internal/api"
	"pimd/internal/base/timer"
	"pimd/rpmap"
)

// BSRs returns a row for each zone, by scope.
func (r *Router) BSRs(now timer.Time) []api.BSR {
	var rows []api.BSR
	for z := range r.allZones() {
		rows = append(rows, api.BSR{
			Scope: int(z.scope), State: z.machine.state(), Address: z.bsr.addr, Priority: int(z.bsr.priority),
			HashMaskLength: int(z.last.hashMaskLength), Mappings: z.rpSet.len(), Expires: remaining(now, z.machine.next()),
		})
	}
	return rows
}

// RPs returns a row for each mapping, by scope, range and RP. Self, Incoming,
// Upstream and Active are left for the host to fill in.
func (r *Router) RPs(now timer.Time) []api.RP {
	rows := make([]api.RP, 0, r.mappings())
	for z := range r.allZones() {
		for m := range z.rpSet.all() {
			rows = append(rows, api.RP{
				Address: m.rp.Addr, Groups: m.groups, Origin: rpmap.BSR.String(),
				Priority: int(m.rp.Priority), Expires: remaining(now, m.expires),
			})
		}
	}
	return rows
}

func remaining(now, deadline timer.Time) api.Seconds { return api.SecondsOf(max(0, deadline.Sub(now))) }
