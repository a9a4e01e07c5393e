package bfd

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"pimd/mroute"
)

// Role says whose session watches a neighbor.
type Role string

// The roles.
const (
	Own       Role = "own"
	Following Role = "following" // another daemon's
	Listening Role = "listening" // for a session that may exist, before beginning one
)

// Session describes the watch on one router.
type Session struct {
	IfIndex            mroute.IfIndex
	Address            netip.Addr
	Secondary          []netip.Addr
	IsNeighbor         bool // PIM has it
	Role               Role
	State, RemoteState State
	Heard              bool // within the Detection Time
	Since              time.Duration
	// The intervals as negotiated.
	TxInterval, DetectionTime               time.Duration
	LocalDiscriminator, RemoteDiscriminator uint32

	Failures    int
	LastFailure Diagnostic
	Failed      bool // and has not come up since
}

// Sessions lists the sessions by link and address. It changes nothing.
func (r *Router) Sessions() (rows []Session) {
	for _, index := range slices.Sorted(maps.Keys(r.links)) {
		for _, n := range r.links[index].neighbors {
			rows = append(rows, n.row())
		}
	}
	return rows
}

func (n *neighbor) row() Session {
	row := Session{
		IfIndex: n.link.Index, Address: n.addr, Secondary: n.secondary, IsNeighbor: !n.forgetAt.Running(),
		Since: n.link.router.now.Sub(n.since), Failures: n.failure.count, LastFailure: n.failure.why, Failed: n.failure.lasting,
	}
	local, remote := unheard, unheard
	switch s, f := n.own, n.followed; {
	case s.up() || s != nil && !f.up():
		row.Role, local, remote, row.TxInterval, row.DetectionTime = Own, s.local, s.remote, s.txInterval(), s.detectionTime()
	case f != nil:
		row.Role, local, remote, row.TxInterval, row.DetectionTime = Following, f.local, f.remote, f.txInterval(), f.detectionTime()
		if !f.up() && local.state == Up { // the daemon has yet to say so
			local.state = Down
		}
	default:
		row.Role = Listening
	}
	row.State, row.RemoteState, row.Heard = local.state, remote.state, remote.mine != 0
	row.LocalDiscriminator, row.RemoteDiscriminator = local.mine, remote.mine
	return row
}
