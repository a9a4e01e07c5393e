package wire

import (
	"math/bits"
	"time"
)

// timeCode is a field that counts units while its top bit is clear, and
// otherwise holds a 3-bit exponent and a mantissa.
type timeCode struct {
	unit     time.Duration
	mantissa int // bits
}

var (
	maxResponseCode = timeCode{time.Millisecond, 12} // RFC 9777 section 5.1.3
	intervalCode    = timeCode{time.Second, 4}       // RFC 9777 section 5.1.9
)

func (c timeCode) topBit() uint16  { return 1 << (c.mantissa + 3) }
func (c timeCode) largest() uint16 { return c.topBit() | (c.topBit() - 1) }

func (c timeCode) decode(code uint16) time.Duration {
	if code < c.topBit() {
		return time.Duration(code) * c.unit
	}
	implied := uint16(1) << c.mantissa
	mant, exp := code&(implied-1), code>>c.mantissa&7
	return time.Duration(mant|implied) << (exp + 3) * c.unit
}

// holds reports whether d is within the field's range.
func (c timeCode) holds(d time.Duration) bool { return d >= 0 && d <= c.decode(c.largest()) }

// floor returns the last code that means no more than d.
func (c timeCode) floor(d time.Duration) uint16 {
	units := uint32(d / c.unit)
	if units < uint32(c.topBit()) {
		return uint16(units)
	}
	exp := bits.Len32(units) - c.mantissa - 4
	mant := units >> (exp + 3) & (1<<c.mantissa - 1)
	return c.topBit() | uint16(exp)<<c.mantissa | uint16(mant)
}

// ceil returns the first code that means no less than d.
func (c timeCode) ceil(d time.Duration) uint16 {
	code := c.floor(d)
	if c.decode(code) < d {
		code++
	}
	return code
}
