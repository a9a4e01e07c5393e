package wire

import "encoding/binary"

// reader consumes a message. It keeps its first error and yields zeros from
// then on, so a decoder reads like the RFC's diagram and checks once.
type reader struct {
	rest []byte
	err  error

	inJoinPrune bool // addresses may carry attributes
}

// open returns a reader behind the header of msg, and the header's flag bits.
func open(msg []byte, t Type) (r reader, flags uint8) {
	switch found, err := TypeOf(msg); {
	case err != nil:
		return reader{err: err}, 0
	case found != t:
		return reader{err: errType}, 0
	}
	return reader{rest: msg[HeaderLen:], inJoinPrune: t == TypeJoinPrune}, msg[1]
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.rest, r.err = nil, err
	}
}

// more reports whether bytes are left, which after an error none are.
func (r *reader) more() bool { return len(r.rest) > 0 }

var zeros [16]byte

// take returns the next n bytes, 16 at most.
func (r *reader) take(n int) []byte {
	if len(r.rest) < n {
		r.fail(ErrTruncated)
		return zeros[:n]
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

// split returns a reader of the next n bytes.
func (r *reader) split(n int) reader {
	if len(r.rest) < n {
		r.fail(ErrTruncated)
		return reader{}
	}
	part := reader{rest: r.rest[:n]}
	r.rest = r.rest[n:]
	return part
}

func (r *reader) uint8() uint8   { return r.take(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.take(2)) }
func (r *reader) uint32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
