// Package mtrace is Mtrace2 (RFC 8487) for IPv6: the messages, a router's
// side, and a client that finds the broken hop. It does no I/O.
package mtrace

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pimd/mroute"
)

// Port is the UDP port of Queries and Requests (section 8.3).
const Port = 33435

// MaxLength is the UDP payload of a packet of 1280 bytes (section 3).
const MaxLength = 1280 - 40 - 8

// Type is that of a TLV (section 3.2).
type Type uint8

// The first three begin a message.
const (
	Query Type = iota + 1
	Request
	Reply
	typeStandard
	typeAugmented
	typeExtended
)

// Message is a Query, a Request or a Reply.
type Message struct {
	Type Type
	Header
	Extensions []Extension
	Responses  []Response
}

// Header is what stays the same from a Query to its Reply (section 3.2.1).
type Header struct {
	Hops        uint8
	mroute.Flow // either address may be zero, for the RFC's "::"
	Client      netip.AddrPort
	ID          uint16
}

// valid is the check of sections 4.1.1 and 9.1.
func (h Header) valid() bool {
	return (h.Source.IsValid() || h.Group.IsValid()) && (!h.Source.IsValid() || mroute.RoutableSource(h.Source)) &&
		(!h.Group.IsValid() || h.Group.IsMulticast() && !h.Group.Is4In6()) && mroute.RoutableSource(h.Client.Addr()) && h.Client.Port() != 0
}

// Extension is an Extended Query Block (section 3.2.7).
type Extension struct {
	Transitive bool
	Type       uint16
	Value      []byte // 2, 6, 10... bytes
}

// Response is one router's Standard Response Block (section 3.2.5), with the Augmented ones that follow it.
type Response struct {
	Arrival                     Timestamp
	In, Out                     mroute.IfIndex
	Local, Remote               netip.Addr // zero for "::"
	InPackets, OutPackets       uint64
	Packets                     uint64 // of the flow
	Protocol, MulticastProtocol uint16
	ByPrefix                    bool // the S bit
	PrefixLen                   uint8
	Code                        Code
	Augments                    []Augment
}

const (
	// NoCount stands for a count that a router cannot report.
	NoCount = ^uint64(0)
	// SharedTree is the PrefixLen of a router that goes by group state alone.
	SharedTree = 255
)

// Augment is an Augmented Response Block (section 3.2.6).
type Augment struct {
	Type  uint16
	Value []byte // 2, 6, 10... bytes
}

// augmentReturned holds the number of Responses that have gone ahead in other Replies.
const augmentReturned = 1

func (r Response) augment(kind uint16) []byte {
	if i := slices.IndexFunc(r.Augments, func(a Augment) bool { return a.Type == kind }); i >= 0 {
		return r.Augments[i].Value
	}
	return nil
}

// returned is the number of hops before the first of the Responses.
func (m *Message) returned() (n int) {
	for _, r := range m.Responses {
		for _, b := range r.augment(augmentReturned) {
			n = min(n<<8|int(b), 1<<16)
		}
		if n > 0 {
			break
		}
	}
	return n
}

// traced is the number of hops so far (section 4.2.1).
func (m *Message) traced() int { return m.returned() + len(m.Responses) }

// Timestamp is the middle 32 bits of an NTP time (section 3.2.4).
type Timestamp uint32

func timestamp(t time.Time) Timestamp {
	return Timestamp((t.Unix()+32384)<<16 + int64(t.Nanosecond())<<7/1953125)
}

func (t Timestamp) secondsSince(earlier Timestamp) float64 {
	return float64(int32(t-earlier)) / (1 << 16)
}

// Code is a Forwarding Code (section 3.2.4).
type Code uint8

// The Forwarding Codes.
const (
	NoError Code = iota
	WrongIf
	PruneSent
	PruneReceived
	Scoped
	NoRoute
	WrongLastHop
	NotForwarding
	ReachedRP
	RPFIf
	NoMulticast
	InfoHidden
	ReachedGateway
	UnknownQuery
	FatalError  Code = 0x80
	NoSpace     Code = 0x81
	AdminProhib Code = 0x83
)

var codeNames = map[Code]string{
	NoError: "NO_ERROR", WrongIf: "WRONG_IF", PruneSent: "PRUNE_SENT", PruneReceived: "PRUNE_RCVD", Scoped: "SCOPED",
	NoRoute: "NO_ROUTE", WrongLastHop: "WRONG_LAST_HOP", NotForwarding: "NOT_FORWARDING", ReachedRP: "REACHED_RP",
	RPFIf: "RPF_IF", NoMulticast: "NO_MULTICAST", InfoHidden: "INFO_HIDDEN", ReachedGateway: "REACHED_GW",
	UnknownQuery: "UNKNOWN_QUERY", FatalError: "FATAL_ERROR", NoSpace: "NO_SPACE", AdminProhib: "ADMIN_PROHIB",
}

func (c Code) String() string {
	if name, ok := codeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("0x%02X", uint8(c))
}
