package pim

import (
	"maps"
	"net/netip"
	"slices"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// prematureLimit bounds each of premature's maps.
const prematureLimit = 4096

// premature remembers the Joins and Registers that the group's mapping or our role refused.
// Their senders may merely have learnt of a new RP before us. Section 4.4.2 accepts
// that the shared tree is then broken until they repeat themselves, a minute later.
type premature struct {
	joins     map[prematureJoin]timer.Time // with the end of its holdtime
	registers map[mroute.Flow]prematureRegister
}

type prematureJoin struct {
	index           mroute.IfIndex
	from, group, rp netip.Addr
}

type prematureRegister struct {
	header mroute.Packet
	until  timer.Time
}

// put starts afresh at the limit: a sender that is still waiting will be heard again.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil || len(*m) >= prematureLimit {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

func (q *request) notePremature() {
	put(&q.link.router.premature.joins, prematureJoin{q.link.Index, q.from.addr, q.flow.Group, q.rp}, q.holdUntil)
}

func (r *Router) notePrematureRegister(p mroute.Packet, flow mroute.Flow) {
	p.Payload = nil
	put(&r.premature.registers, flow, prematureRegister{p, r.now.Add(r.rpKeepalivePeriod())})
}

// admitPremature follows a change of the mappings or the role. It has the neighbors repeat
// the Joins that are welcome now, and takes each such Register for a Null-Register.
func (r *Router) admitPremature() {
	ask := set[*link]{}
	for j, until := range r.premature.joins {
		if l := r.links[j.index]; l != nil && !until.Due(r.now) {
			if q := (request{link: l, from: l.sender(j.from), flow: mroute.Flow{Group: j.group}, rp: j.rp}); q.sharedTreeRefusal() != nil {
				continue
			}
			ask[l] = struct{}{}
		}
		delete(r.premature.joins, j)
	}
	for _, l := range slices.SortedFunc(maps.Keys(ask), compareLinks) {
		l.askForJoins()
	}
	for _, flow := range slices.SortedFunc(maps.Keys(r.premature.registers), mroute.Flow.Compare) {
		if reg := r.premature.registers[flow]; !reg.until.Due(r.now) {
			if r.role.registerRefusal(reg.header, flow) != nil {
				continue
			}
			if s := r.tib.ensureSource(byRegister(reg.header, flow), flow); s != nil {
				s.acceptRegister(reg.header, wire.Register{Null: true, Source: flow.Source, Group: flow.Group})
			}
		}
		delete(r.premature.registers, flow)
	}
}
