package bfd

import (
	"encoding/binary"
	"errors"
	"strconv"
	"time"
)

const (
	version    = 1
	controlLen = 24
	minAuthLen = 2
	// HopLimit proves that a packet crossed no router (RFC 5881 section 5).
	HopLimit = 255
)

// State is a session's state (section 4.1).
type State uint8

// The states.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return [...]string{"admin-down", "down", "init", "up"}[s] }

// Diagnostic says why a session last changed its state (section 4.1).
type Diagnostic uint8

// The diagnostics that pimd sends.
const (
	NoDiagnostic         Diagnostic = 0
	DetectionTimeExpired Diagnostic = 1
	NeighborSignaledDown Diagnostic = 3
	AdministrativelyDown Diagnostic = 7
)

var diagnostics = [...]string{
	"", "detection time expired", "echo function failed", "neighbor signaled session down", "forwarding plane reset",
	"path down", "concatenated path down", "administratively down", "reverse concatenated path down",
}

func (d Diagnostic) String() string {
	if int(d) < len(diagnostics) {
		return diagnostics[d]
	}
	return "diagnostic " + strconv.Itoa(int(d))
}

type flags uint8

const (
	multipoint flags = 1 << iota
	demand
	authenticated
	_ // Control Plane Independent
	final
	poll
)

// control is the mandatory section of a Control packet (section 4.1), less the Echo interval, which we send as zero.
type control struct {
	diagnostic                  Diagnostic
	state                       State
	flags                       flags
	multiplier                  uint8
	mine, yours                 uint32 // the discriminators, as the sender sees them
	desiredMinTx, requiredMinRx time.Duration
}

func (c control) has(f flags) bool { return c.flags&f != 0 }

var (
	errMalformed  = errors.New("malformed BFD Control packet")
	errMultipoint = errors.New("multipoint BFD") // as from the head of RFC 9186
)

// decode makes those checks of section 6.8.6 that need no session.
func decode(b []byte) (control, error) {
	if len(b) < controlLen || b[0]>>5 != version {
		return control{}, errMalformed
	}
	microseconds := func(b []byte) time.Duration { return time.Duration(binary.BigEndian.Uint32(b)) * time.Microsecond }
	c := control{
		diagnostic: Diagnostic(b[0] & 0x1f), state: State(b[1] >> 6), flags: flags(b[1] & 0x3f), multiplier: b[2],
		mine: binary.BigEndian.Uint32(b[4:]), yours: binary.BigEndian.Uint32(b[8:]),
		desiredMinTx: microseconds(b[12:]), requiredMinRx: microseconds(b[16:]),
	}
	if c.has(multipoint) {
		return control{}, errMultipoint
	}
	length, least := int(b[3]), controlLen
	if c.has(authenticated) {
		least += minAuthLen
	}
	if length < least || length > len(b) || c.multiplier == 0 || c.mine == 0 || c.yours == 0 && c.state > Down {
		return control{}, errMalformed
	}
	return c, nil
}

func (c control) encode() []byte {
	b := append(make([]byte, 0, controlLen), version<<5|byte(c.diagnostic), byte(c.state)<<6|byte(c.flags), c.multiplier, controlLen)
	for _, word := range [...]uint32{c.mine, c.yours, uint32(c.desiredMinTx.Microseconds()), uint32(c.requiredMinRx.Microseconds()), 0} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

// detectionTime is how long the sender of c may be silent, if we asked for requiredMinRx (section 6.8.4).
func (c control) detectionTime(requiredMinRx time.Duration) time.Duration {
	return time.Duration(c.multiplier) * max(requiredMinRx, c.desiredMinTx)
}

// wantsSilence reports whether the sender of c has asked for no periodic packets (section 6.8.7).
func (c control) wantsSilence() bool { return c.requiredMinRx == 0 || c.has(demand) && c.state == Up }
