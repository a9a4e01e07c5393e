package bsr

import (
	"net/netip"
	"time"

	"pimd/internal/base/timer"
)

// Zone is the state of one scope zone.
type Zone struct {
	Scope          uint8
	State          string
	BSR            netip.Addr
	Priority       uint8
	HashMaskLength uint8
	Mappings       int
	Expires        time.Duration
}

// Zones lists the zones, by scope.
func (r *Router) Zones(now timer.Time) (rows []Zone) {
	for z := range r.allZones() {
		rows = append(rows, Zone{
			Scope: z.scope, State: z.machine.state(), BSR: z.bsr.addr, Priority: z.bsr.priority,
			HashMaskLength: z.last.hashMaskLength, Mappings: z.rpSet.len(), Expires: max(0, z.machine.next().Sub(now)),
		})
	}
	return rows
}

// RP is one mapping of an RP-Set.
type RP struct {
	Address  netip.Addr
	Groups   netip.Prefix
	Priority uint8
	Expires  time.Duration
}

// RPs lists the mappings, by scope, range and RP.
func (r *Router) RPs(now timer.Time) []RP {
	rows := make([]RP, 0, r.mappings())
	for z := range r.allZones() {
		for m := range z.rpSet.all() {
			rows = append(rows, RP{m.rp.Addr, m.groups, m.rp.Priority, max(0, m.expires.Sub(now))})
		}
	}
	return rows
}
