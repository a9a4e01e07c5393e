package api

import (
	"fmt"
	"net/netip"
)

// Holder is who has most of a limit: a host, a source, a neighbor or a registering router.
type Holder struct {
	Interface   string     `json:"interface,omitzero"`
	Address     netip.Addr `json:"address,omitzero"` // absent for static joins
	Routes      int        `json:"routes"`
	EmbeddedRPs int        `json:"embedded_rps"`
}

func (h Holder) String() string {
	who := "static joins"
	if h.Address.IsValid() {
		who = h.Address.String()
	}
	text := fmt.Sprintf("%s on %s (routes: %d", who, h.Interface, h.Routes)
	if h.EmbeddedRPs > 0 {
		text += fmt.Sprintf(", embedded RPs: %d", h.EmbeddedRPs)
	}
	return text + ")"
}
