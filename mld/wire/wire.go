// Package wire encodes and decodes the messages of MLDv1 (RFC 2710 section 3),
// MLDv2 (RFC 9777 section 5) and Multicast Router Discovery (RFC 4286).
//
// Decoding into a value that has been used before allocates nothing, and keeps
// no reference to the input. Append refuses what its fields cannot hold, and a
// message that no IPv6 packet can.
package wire

import (
	"errors"
	"fmt"
	"net/netip"

	"pimd/internal/base/checksum"
)

// Protocol is ICMPv6's Next Header value.
const Protocol = 58

// Type is the ICMPv6 type of a message.
type Type uint8

// The MLD messages.
const (
	TypeQuery    Type = 130
	TypeReportV1 Type = 131
	TypeDone     Type = 132
	TypeReport   Type = 143

	TypeAdvertisement Type = 151
	TypeSolicitation  Type = 152
	TypeTermination   Type = 153
)

var typeNames = [256]string{
	TypeQuery: "Query", TypeReportV1: "Report", TypeDone: "Done", TypeReport: "Report",
	TypeAdvertisement: "Advertisement", TypeSolicitation: "Solicitation", TypeTermination: "Termination",
}

// String returns the message's name, which is the same for both versions.
func (t Type) String() string {
	if name := typeNames[t]; name != "" {
		return name
	}
	return fmt.Sprintf("Type-%d", uint8(t))
}

// Where messages are sent that do not go to their group.
var (
	AllNodes        = netip.MustParseAddr("ff02::1")
	AllRouters      = netip.MustParseAddr("ff02::2")
	AllMLDv2Routers = netip.MustParseAddr("ff02::16")
	AllSnoopers     = netip.MustParseAddr("ff02::6a")
)

// The errors of decoding.
var (
	ErrNotMLD    = errors.New("not an MLD message")
	ErrTruncated = errors.New("truncated MLD message")
)

// Every error of encoding is one of these, or wraps one: use errors.Is.
var (
	ErrTooLong = errors.New("too long for an MLD message")
	ErrValue   = errors.New("an MLD message cannot hold the value")
)

var (
	errFamily    = fmt.Errorf("%w: address is not IPv6", ErrValue)
	errRange     = fmt.Errorf("%w: time or robustness out of range", ErrValue)
	errV1Sources = fmt.Errorf("%w: sources in an MLDv1 Query", ErrValue)
)

const addrLen = 16

// Message is a pointer to any of the message structs.
type Message interface {
	// Decode reads a message from its ICMPv6 header on. It leaves the checksum to ChecksumOK.
	Decode(b []byte) error
	// Append adds the message to b, with the checksum for these addresses.
	// With an error it returns b as it was.
	Append(b []byte, src, dst netip.Addr) ([]byte, error)
}

// Decoder decodes messages of any type. The zero value is ready.
type Decoder struct {
	query         Query
	report        Report
	reportV1      ReportV1
	done          Done
	advertisement Advertisement
}

// Decode returns the message in b, which is valid until the next call.
func (d *Decoder) Decode(b []byte) (Message, error) {
	if !IsMLD(b) {
		return nil, ErrNotMLD
	}
	var m Message
	switch Type(b[0]) {
	case TypeQuery:
		m = &d.query
	case TypeReport:
		m = &d.report
	case TypeReportV1:
		m = &d.reportV1
	case TypeDone:
		m = &d.done
	case TypeAdvertisement:
		m = &d.advertisement
	case TypeSolicitation:
		m = &Solicitation{}
	case TypeTermination:
		m = &Termination{}
	}
	if err := m.Decode(b); err != nil {
		return nil, err
	}
	return m, nil
}

// IsMLD reports whether an ICMPv6 message has one of this package's types.
func IsMLD(b []byte) bool { return len(b) > 0 && typeNames[b[0]] != "" }

// ChecksumOK verifies the checksum of a message (RFC 9777 section 5.1.2).
func ChecksumOK(b []byte, src, dst netip.Addr) bool {
	return checksum.Pseudo(src, dst, Protocol, b) == 0
}

// expect checks the type and the least length of a message.
func expect(b []byte, t Type, length int) error {
	switch {
	case len(b) > 0 && Type(b[0]) != t:
		return ErrNotMLD
	case len(b) < length:
		return ErrTruncated
	}
	return nil
}

func addrAt(b []byte) netip.Addr { return netip.AddrFrom16([addrLen]byte(b)) }

// decodeAddrs appends all the addresses in b to list.
func decodeAddrs(list []netip.Addr, b []byte) []netip.Addr {
	for ; len(b) >= addrLen; b = b[addrLen:] {
		list = append(list, addrAt(b))
	}
	return list
}
