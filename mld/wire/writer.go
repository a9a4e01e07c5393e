package wire

import (
	"encoding/binary"
	"math"
	"net/netip"

	"pimd/internal/base/checksum"
)

// maxLen is what IPv6's Payload Length leaves beside the Router Alert. Within it, no count can wrap.
const maxLen = math.MaxUint16 - routerAlertLen

// writer appends a message, and keeps its first error.
type writer struct {
	b     []byte
	start int // of the message in b
	err   error
}

// begin returns a writer behind the ICMPv6 header that it has appended to b.
func begin(b []byte, t Type, code uint8) writer {
	return writer{b: append(b, byte(t), code, 0, 0), start: len(b)}
}

func (w *writer) require(ok bool, err error) {
	if !ok && w.err == nil {
		w.err = err
	}
}

func (w *writer) bytes(b ...byte) { w.b = append(w.b, b...) }
func (w *writer) uint16(v uint16) { w.b = binary.BigEndian.AppendUint16(w.b, v) }

func (w *writer) addrs(addrs ...netip.Addr) {
	for _, addr := range addrs {
		w.require(addr.Is6(), errFamily)
		raw := addr.As16()
		w.bytes(raw[:]...)
	}
}

// finish fills in the checksum.
func (w *writer) finish(src, dst netip.Addr) ([]byte, error) {
	w.require(src.Is6() && dst.Is6(), errFamily)
	w.require(len(w.b)-w.start <= maxLen, ErrTooLong)
	binary.BigEndian.PutUint16(w.b[w.start+2:], checksum.Pseudo(src, dst, Protocol, w.b[w.start:]))
	return w.result()
}

// result returns the bytes, which after an error are those that the writer began with.
func (w *writer) result() ([]byte, error) {
	if w.err != nil {
		return w.b[:w.start], w.err
	}
	return w.b, nil
}
