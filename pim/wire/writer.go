package wire

import (
	"encoding/binary"
	"math"
	"net/netip"

	"pimd/internal/base/checksum"
)

// writer appends a message. Like reader, it keeps its first error.
type writer struct {
	b     []byte
	start int // of the message in b
	err   error
}

// begin returns a writer behind the header that it has appended to b.
func begin(b []byte, t Type, flags uint8) writer {
	return writer{b: append(b, version<<4|uint8(t), flags, 0, 0), start: len(b)}
}

func (w *writer) require(ok bool, err error) {
	if !ok && w.err == nil {
		w.err = err
	}
}

func (w *writer) bytes(b ...byte) { w.b = append(w.b, b...) }
func (w *writer) uint16(v uint16) { w.b = binary.BigEndian.AppendUint16(w.b, v) }
func (w *writer) uint32(v uint32) { w.b = binary.BigEndian.AppendUint32(w.b, v) }

func (w *writer) count8(n int) {
	w.require(n <= math.MaxUint8, ErrTooLong)
	w.bytes(uint8(n))
}

func (w *writer) count16(n int) {
	w.require(n <= math.MaxUint16, ErrTooLong)
	w.uint16(uint16(n))
}

// seal fills in the checksum of a header at start, over all that is written from there on.
func (w *writer) seal(start int, src, dst netip.Addr) {
	w.require(src.Is6() && dst.Is6(), errFamily)
	binary.BigEndian.PutUint16(w.b[start+2:], checksum.Pseudo(src, dst, Protocol, w.b[start:]))
}

// result returns the bytes, which after an error are those that begin was given.
func (w *writer) result() ([]byte, error) {
	w.require(len(w.b)-w.start <= math.MaxUint16, ErrTooLong) // IPv6's Payload Length
	if w.err != nil {
		return w.b[:w.start], w.err
	}
	return w.b, nil
}

// finish seals the whole message and returns the result.
func (w *writer) finish(src, dst netip.Addr) ([]byte, error) {
	w.seal(w.start, src, dst)
	return w.result()
}

// bit returns mask if set, else zero.
func bit[T uint8 | uint16 | uint32](set bool, mask T) T {
	if set {
		return mask
	}
	return 0
}
