package decode

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

// gopacket's readers are not used: they cut the link type to 8 bits, which loses
// Linux cooked v2, take a truncated file for a whole one, and trust its lengths.

// File's errors about the capture wrap one of these.
var (
	ErrNotCapture = errors.New("not a pcap or pcapng file")
	ErrTruncated  = errors.New("the capture is cut short")
	ErrDamaged    = errors.New("the capture is damaged")
	ErrLinkType   = errors.New("unsupported link type")
)

// maxRecord is the longest frame or block that is believed, as in libpcap.
const maxRecord = 16 << 20

// frame is one captured packet. Its data is valid until the next is read.
type frame struct {
	number   int
	time     time.Time // zero if the file has none
	linkType uint16
	data     []byte
}

type capture interface {
	// next fails with io.EOF between records, and with io.ErrUnexpectedEOF within one.
	next() (frame, error)
}

func openCapture(r io.Reader) (capture, error) {
	in := bufio.NewReader(r)
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" { // an error comes again below
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("%w: gzip: %w", ErrDamaged, err)
		}
		in = bufio.NewReader(unzipped)
	}
	magic, err := in.Peek(4)
	switch {
	case errors.Is(err, io.EOF) && len(magic) == 0:
		return nil, fmt.Errorf("%w: it is empty", ErrNotCapture)
	case errors.Is(err, io.EOF):
		return nil, ErrNotCapture
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, ErrTruncated
	case err != nil:
		return nil, err
	case binary.BigEndian.Uint32(magic) == sectionHeaderBlock:
		return &pcapng{input: input{r: in}}, nil
	}
	return openPcap(input{r: in}, magic)
}

// input reads records into one buffer.
type input struct {
	r     *bufio.Reader
	order binary.ByteOrder
	buf   bytes.Buffer
}

// start reads the beginning of a record, where the file may end.
func (in *input) start(n uint32) ([]byte, error) {
	if n > maxRecord {
		return nil, fmt.Errorf("%w: a record claims %d bytes", ErrDamaged, n)
	}
	// The buffer grows with what is there, not with what is claimed.
	in.buf.Reset()
	read, err := io.CopyN(&in.buf, in.r, int64(n))
	if read > 0 && errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return in.buf.Bytes(), err
}

// rest reads more of a record.
func (in *input) rest(n uint32) ([]byte, error) {
	b, err := in.start(n)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return b, err
}

// findOrder sets the byte order to that in which b starts with magic.
func (in *input) findOrder(b []byte, magic uint32) bool {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if order.Uint32(b) == magic {
			in.order = order
			return true
		}
	}
	return false
}
