package mroute

import (
	"errors"
	"fmt"

	"pimd/internal/topo"
)

// ErrInUse is wrapped when another live daemon forwards in the same network
// namespace and VRF.
var ErrInUse = errors.New("another daemon already routes multicast here")

// ErrNoEntry is wrapped by Stats for a flow that has no entry.
var ErrNoEntry = errors.New("no such entry")

// Routable reports whether a plane would forward the flow (RFC 4291 sections
// 2.5.2, 2.5.3, 2.5.6 and 2.7).
func Routable(flow topo.Flow) bool {
	source, group := flow.Source, flow.Group
	return source.Is6() && source.IsGlobalUnicast() && !source.Is4In6() &&
		group.Is6() && group.IsMulticast() && !group.Is4In6() && topo.Scope(group) >= 3
}

// CheckFlow is Routable as an error, which Set and Send return.
func CheckFlow(flow topo.Flow) error {
	if !Routable(flow) {
		return fmt.Errorf("%v is never routed", flow)
	}
	return nil
}
