package decode

import (
	"errors"
	"fmt"
	"io"
	"time"
)

// pcap reads the classic format of pcap-savefile(5).
type pcap struct {
	input
	tick     time.Duration
	linkType uint16
}

func openPcap(in input, magic []byte) (capture, error) {
	p := &pcap{input: in}
	switch {
	case p.findOrder(magic, 0xa1b2c3d4):
		p.tick = time.Microsecond
	case p.findOrder(magic, 0xa1b23c4d):
		p.tick = time.Nanosecond
	default:
		return nil, ErrNotCapture
	}
	header, err := p.rest(24)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w in its header", ErrTruncated)
	} else if err != nil {
		return nil, err
	}
	p.linkType = uint16(p.order.Uint32(header[20:])) // the upper half describes the FCS
	return p, nil
}

func (p *pcap) next() (frame, error) {
	header, err := p.start(16)
	if err != nil {
		return frame{}, err
	}
	seconds, ticks := p.order.Uint32(header), p.order.Uint32(header[4:])
	f := frame{linkType: p.linkType, time: time.Unix(int64(seconds), int64(ticks)*int64(p.tick)).UTC()}
	f.data, err = p.rest(p.order.Uint32(header[8:]))
	return f, err
}
