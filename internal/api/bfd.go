package api

import "net/netip"

// CommandBFD lists the BFD sessions.
const CommandBFD = "bfd"

// BFDState is the state of one side of a BFD session: "admin-down", "down", "init" or "up".
type BFDState string

// The states that a session rests in.
const (
	BFDUp   BFDState = "up"
	BFDDown BFDState = "down"
)

// BFDRole says whose session it is.
type BFDRole string

// The roles.
const (
	BFDOwn       BFDRole = "own"
	BFDFollowing BFDRole = "following" // another daemon's
	BFDListening BFDRole = "listening" // for another's, before beginning one
)

// BFDSession is a row of `show bfd`.
type BFDSession struct {
	Interface           string     `json:"interface"`
	Address             netip.Addr `json:"address"`
	IsNeighbor          bool       `json:"is_neighbor"` // PIM has it
	Role                BFDRole    `json:"role"`
	State               BFDState   `json:"state"`
	RemoteState         BFDState   `json:"remote_state,omitzero"` // absent while the router is silent
	Since               Seconds    `json:"since_seconds"`         // it came up, or ceased to be
	Interval            Seconds    `json:"interval_seconds,omitzero"`
	DetectionTime       Seconds    `json:"detection_seconds,omitzero"`
	LocalDiscriminator  uint32     `json:"local_discriminator"`
	RemoteDiscriminator uint32     `json:"remote_discriminator"`
	Failures            int        `json:"failures"`
	LastFailure         string     `json:"last_failure,omitzero"`
}
