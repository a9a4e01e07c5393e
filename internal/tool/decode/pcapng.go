package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"
)

const (
	sectionHeaderBlock  = 0x0a0d0d0a
	interfaceBlock      = 1
	obsoletePacketBlock = 2
	simplePacketBlock   = 3
	enhancedPacketBlock = 6

	byteOrderMagic = 0x1a2b3c4d

	optionResolution = 9
	optionTimeOffset = 14
)

var errShortBlock = fmt.Errorf("%w: a block is shorter than its contents", ErrDamaged)

// pcapng reads the format of the same name.
type pcapng struct {
	input
	interfaces []captureInterface // of the current section
}

type captureInterface struct {
	linkType       uint16
	ticksPerSecond uint64
	offset         int64 // seconds
}

func (p *pcapng) next() (frame, error) {
	for {
		kind, body, err := p.block()
		if err != nil {
			return frame{}, err
		}
		switch kind {
		case sectionHeaderBlock:
			p.interfaces = nil
		case interfaceBlock:
			if err := p.addInterface(body); err != nil {
				return frame{}, err
			}
		case enhancedPacketBlock, obsoletePacketBlock, simplePacketBlock:
			return p.packet(kind, body)
		}
	}
}

// block returns a block's type and what lies between its two lengths.
func (p *pcapng) block() (kind uint32, body []byte, err error) {
	const framing = 12
	header, err := p.r.Peek(framing)
	if errors.Is(err, io.EOF) && len(header) > 0 {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return 0, nil, err
	}
	// A section header's type reads the same in both orders.
	if binary.BigEndian.Uint32(header) == sectionHeaderBlock && !p.findOrder(header[8:], byteOrderMagic) {
		return 0, nil, fmt.Errorf("%w: a section has no byte order", ErrDamaged)
	}
	kind, length := p.order.Uint32(header), p.order.Uint32(header[4:])
	if length < framing {
		return 0, nil, errShortBlock
	}
	block, err := p.rest(length)
	if err != nil {
		return 0, nil, err
	}
	if p.order.Uint32(block[length-4:]) != length {
		return 0, nil, fmt.Errorf("%w: the two lengths of a block differ", ErrDamaged)
	}
	return kind, block[8 : length-4], nil
}

func (p *pcapng) addInterface(body []byte) error {
	if len(body) < 8 {
		return errShortBlock
	}
	iface := captureInterface{linkType: p.order.Uint16(body), ticksPerSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, length := p.order.Uint16(options), int(p.order.Uint16(options[2:]))
		end := 4 + (length+3)&^3
		if len(options) < end {
			return errShortBlock
		}
		switch {
		case code == optionResolution && length == 1:
			iface.ticksPerSecond = ticksPerSecond(options[4])
		case code == optionTimeOffset && length == 8:
			iface.offset = int64(p.order.Uint64(options[4:]))
		}
		options = options[end:]
	}
	p.interfaces = append(p.interfaces, iface)
	return nil
}

// ticksPerSecond reads if_tsresol: a power of ten, or of two if the top bit is
// set. It returns zero for one that is too large.
func ticksPerSecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution & 0x7f)
	}
	if resolution > 19 {
		return 0
	}
	ticks := uint64(1)
	for range resolution {
		ticks *= 10
	}
	return ticks
}

func (p *pcapng) packet(kind uint32, body []byte) (f frame, err error) {
	var index uint32
	var ticks uint64
	switch {
	case kind == simplePacketBlock && len(body) >= 4:
		f.data = body[4:]
	case len(body) < 20 || uint64(p.order.Uint32(body[12:])) > uint64(len(body)-20):
		return f, errShortBlock
	default:
		index = p.order.Uint32(body)
		if kind == obsoletePacketBlock {
			index = uint32(p.order.Uint16(body))
		}
		ticks = uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:]))
		f.data = body[20:][:p.order.Uint32(body[12:])]
	}
	if uint64(index) >= uint64(len(p.interfaces)) {
		return f, fmt.Errorf("%w: interface %d is not described", ErrDamaged, index)
	}
	iface := p.interfaces[index]
	f.linkType = iface.linkType
	if kind != simplePacketBlock {
		f.time = iface.time(ticks)
	}
	return f, nil
}

// time returns the zero Time for one that makes no sense.
func (i captureInterface) time(ticks uint64) time.Time {
	const year10000 = 253402300800 // which JSON cannot show
	if i.ticksPerSecond == 0 {
		return time.Time{}
	}
	seconds := int64(ticks/i.ticksPerSecond) + i.offset
	if seconds < 0 || seconds >= year10000 {
		return time.Time{}
	}
	high, low := bits.Mul64(ticks%i.ticksPerSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, i.ticksPerSecond)
	return time.Unix(seconds, int64(nanoseconds)).UTC()
}
