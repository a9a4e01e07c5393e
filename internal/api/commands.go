package api

import "net/netip"

// The commands of the control socket.
const (
	CommandInterfaces = "interfaces"
	CommandNeighbors  = "neighbors"
	CommandGroups     = "groups"
	CommandRoutes     = "routes"
	CommandRPs        = "rp"
	CommandBSRs       = "bsr"
	CommandCounters   = "counters"
	CommandRPF        = "rpf"
	CommandConfig     = "config"
	CommandWhy        = "why"
	CommandWatch      = "watch"
	CommandStatus     = "status"
	CommandReload     = "reload"
	CommandLogLevel   = "log-level"
)

// Question holds the arguments of CommandWhy.
type Question struct {
	Group  netip.Addr `json:"group"`
	Source netip.Addr `json:"source,omitzero"`
}
