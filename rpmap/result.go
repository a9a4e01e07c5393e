package rpmap

import (
	"fmt"
	"net/netip"
)

// Result is the answer for one group.
type Result struct {
	// RP is valid exactly if Reason is zero.
	RP netip.Addr
	// Origin and Range name the mechanism and the group range that decided, even
	// if the decision was that there is no RP. They are zero if none applied.
	Origin Origin
	Reason Reason
	Range  netip.Prefix
}

// Origin is the mechanism that a mapping comes from.
type Origin uint8

// The origins.
const (
	None Origin = iota
	Embedded
	Static
	BSR
)

// String returns "none", "embedded", "static" or "bsr".
func (o Origin) String() string {
	if o > BSR {
		return fmt.Sprintf("origin %d", uint8(o))
	}
	return [...]string{"none", "embedded", "static", "bsr"}[o]
}

// Reason says why a group has no RP. Zero means that it has one.
type Reason uint8

// The reasons. String explains each.
const (
	ReasonNotMulticast Reason = iota + 1
	ReasonScope
	ReasonSSM
	ReasonPlenZero
	ReasonPlenTooLong
	ReasonRIIDZero
	ReasonRPLinkLocal
	ReasonRPReserved
	ReasonRPMulticast
	ReasonRPNotIPv6
	ReasonGroupRefused
	ReasonRPRefused
	ReasonNoMapping
	ReasonBidir
)

var reasons = [...]struct{ code, text string }{
	0:                  {"ok", "the group has an RP"},
	ReasonNotMulticast: {"not_multicast", "the address is not an IPv6 multicast group"},
	ReasonScope:        {"scope", "groups of scope 0, 1 and 2 are never routed"},
	ReasonSSM:          {"ssm", "source-specific groups have no RP"},
	ReasonPlenZero:     {"plen_zero", "the embedded prefix length is 0"},
	ReasonPlenTooLong:  {"plen_too_long", "the embedded prefix length is above 64"},
	ReasonRIIDZero:     {"riid_zero", "the embedded RP interface ID is 0, which is reserved"},
	ReasonRPLinkLocal:  {"rp_link_local", "the RP address is link-local"},
	ReasonRPReserved:   {"rp_reserved", "the RP address is in the reserved range ::/16"},
	ReasonRPMulticast:  {"rp_multicast", "the RP address is multicast"},
	ReasonRPNotIPv6:    {"rp_not_ipv6", "the RP address is not IPv6"},
	ReasonGroupRefused: {"group_refused", "policy refuses embedded-RP for this group"},
	ReasonRPRefused:    {"rp_refused", "policy refuses the RP that this group embeds"},
	ReasonNoMapping:    {"no_mapping", "no static or BSR mapping covers the group"},
	ReasonBidir:        {"bidir", "the group is mapped for bidirectional PIM, not for sparse mode"},
}

// String returns a short sentence for operators. Its wording may change.
func (r Reason) String() string {
	if int(r) >= len(reasons) {
		return fmt.Sprintf("reason %d", uint8(r))
	}
	return reasons[r].text
}

// Code returns a snake_case word for scripts, which will not change.
func (r Reason) Code() string {
	if int(r) >= len(reasons) {
		return "unknown"
	}
	return reasons[r].code
}
