// Package wire encodes and decodes PIM-SM messages for IPv6: RFC 7761 section
// 4.9 and RFC 5059 section 4, with the flag bits of RFC 9436.
//
// Check a received message, then Decode it into the struct for its type. Decode
// reuses the struct's slices, so it allocates nothing once they have grown, and
// never more than in proportion to the message. After an error the struct's
// contents mean nothing. Decode judges form only: whether a group is multicast,
// or an address makes sense where it stands, is for the protocol to say.
//
// Append refuses what its fields cannot hold, and a message that no IPv6 packet
// can. Keeping within a link's MTU is up to the caller, who has the lengths for it.
package wire

import (
	"errors"
	"fmt"
	"net/netip"

	"pimd/internal/base/checksum"
)

const (
	// Protocol is PIM's IP protocol number.
	Protocol = 103
	// HeaderLen is the length of the header that all messages share.
	HeaderLen = 4
	// IPv6HeaderLen is what the IPv6 header takes of a link's MTU.
	IPv6HeaderLen = 40

	version = 2
)

// AllPIMRouters is the destination of every multicast PIM message.
var AllPIMRouters = netip.MustParseAddr("ff02::d")

// Every error of this package is one of these, or wraps one: use errors.Is.
var (
	ErrTruncated = errors.New("truncated PIM message")
	ErrVersion   = errors.New("not PIM version 2")
	ErrChecksum  = errors.New("bad PIM checksum")
	ErrTooLong   = errors.New("too long for a PIM message")
	ErrMalformed = errors.New("malformed PIM message")
)

// These are made in advance so that bad input allocates nothing either.
var (
	errType          = malformed("not of the expected type")
	errEncoding      = malformed("unknown address family or encoding")
	errFamily        = malformed("address is not IPv6")
	errMaskLength    = malformed("wrong mask length")
	errOptionLength  = malformed("wrong length of a Hello option")
	errInnerVersion  = malformed("registered packet is not IPv6")
	errRPCount       = malformed("more RPs in a fragment than in the whole range")
	errDelay         = malformed("LAN Prune Delay out of range")
	errPreference    = malformed("metric preference above 31 bits")
	errKnownOption   = malformed("a known Hello option among the unknown")
	errDummyChecksum = fmt.Errorf("%w in a Null-Register's dummy header", ErrChecksum)
)

func malformed(why string) error { return fmt.Errorf("%w: %s", ErrMalformed, why) }

// Type is the type of a PIM message.
type Type uint8

// The types in IANA's registry. Those without a struct here are not PIM-SM's.
const (
	TypeHello Type = iota
	TypeRegister
	TypeRegisterStop
	TypeJoinPrune
	TypeBootstrap
	TypeAssert
	TypeGraft
	TypeGraftAck
	TypeCandidateRP
	TypeStateRefresh
	TypeDFElection
	TypeECMPRedirect
	TypeFlooding
)

var typeNames = [...]string{
	"Hello", "Register", "Register-Stop", "Join/Prune", "Bootstrap", "Assert", "Graft", "Graft-Ack",
	"Candidate-RP-Advertisement", "State-Refresh", "DF-Election", "ECMP-Redirect", "Flooding-Mechanism",
}

func (t Type) String() string {
	if int(t) < len(typeNames) {
		return typeNames[t]
	}
	return fmt.Sprintf("Type-%d", uint8(t))
}

// Message is a pointer to any of the message structs.
type Message interface {
	// Decode reads a whole PIM message, header included.
	Decode(msg []byte) error
	// Append appends the whole message, with its checksum for a packet from src to dst.
	// With an error it returns b as it was.
	Append(b []byte, src, dst netip.Addr) ([]byte, error)
}

// New returns an empty message of a type, or nil if PIM-SM has no such message.
func New(t Type) Message {
	switch t {
	case TypeHello:
		return new(Hello)
	case TypeRegister:
		return new(Register)
	case TypeRegisterStop:
		return new(RegisterStop)
	case TypeJoinPrune:
		return new(JoinPrune)
	case TypeBootstrap:
		return new(Bootstrap)
	case TypeAssert:
		return new(Assert)
	case TypeCandidateRP:
		return new(CandidateRP)
	}
	return nil
}

// TypeOf returns the type of a message without verifying its checksum.
func TypeOf(msg []byte) (Type, error) {
	if len(msg) < HeaderLen {
		return 0, ErrTruncated
	}
	if msg[0]>>4 != version {
		return 0, ErrVersion
	}
	return Type(msg[0] & 0x0f), nil
}

// Check verifies the header and checksum of a message that came from src to
// dst. An unknown type is no error. With ErrChecksum the type is still returned.
func Check(src, dst netip.Addr, msg []byte) (Type, error) {
	t, err := TypeOf(msg)
	if err != nil {
		return 0, err
	}
	if t == TypeRegister {
		if len(msg) < RegisterHeaderLen {
			return t, ErrTruncated
		}
		// RFC 7761 section 4.9.3: a checksum over the whole Register passes too.
		if checksum.Pseudo(src, dst, Protocol, msg[:RegisterHeaderLen]) == 0 {
			return t, nil
		}
	}
	if checksum.Pseudo(src, dst, Protocol, msg) != 0 {
		return t, ErrChecksum
	}
	return t, nil
}
