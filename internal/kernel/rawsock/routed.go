package rawsock

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const (
	minimumMTU      = 1280
	fragmentSize    = minimumMTU - ipv6.HeaderLen - 8
	defaultHopLimit = 64
)

// routedSender sends across the network: whole what may fit the path, since
// firewalls drop fragments, and the rest in fragments that fit any path. The
// kernel would size them for the first link, and lose them on a narrower one.
type routedSender struct {
	unsent atomic.Uint64

	mu sync.Mutex
	writer
	pathMTU
	pieces  []piece
	buffers [sendBatch][]byte
}

// piece is a whole IPv6 packet that carries all or part of packets[of].
type piece struct {
	of   int
	data []byte
}

func (s *routedSender) send(packets []mroute.Packet, f *failures) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sendLocked(packets, f)
}

func (s *routedSender) sendLocked(packets []mroute.Packet, f *failures) {
	for len(packets) > 0 {
		packets = packets[s.flush(packets[:s.fill(packets, f)], f):]
	}
}

// fill makes one batch of pieces, and returns how many packets it covers.
func (s *routedSender) fill(packets []mroute.Packet, f *failures) int {
	s.pieces = s.pieces[:0]
	for i, p := range packets {
		valid := addressed(p) && len(p.Payload) <= math.MaxUint16
		switch {
		case i > 0 && (!valid || len(s.pieces)+len(p.Payload)/fragmentSize >= sendBatch):
			return i
		case !addressed(p):
			f.add(p, errUnaddressed)
			return 1
		case !valid:
			f.add(p, unix.EMSGSIZE)
			return 1
		case s.mayFit(p):
			s.addPiece(i, p, protocolPIM, nil, p.Payload)
		default:
			s.fragment(i, p)
		}
	}
	return len(packets)
}

// fragment follows RFC 8200 section 4.5.
func (s *routedSender) fragment(of int, p mroute.Packet) {
	header := [8]byte{protocolPIM}
	binary.BigEndian.PutUint32(header[4:], rand.Uint32())
	for offset := 0; offset < len(p.Payload); offset += fragmentSize {
		end, more := offset+fragmentSize, 1
		if end >= len(p.Payload) {
			end, more = len(p.Payload), 0
		}
		binary.BigEndian.PutUint16(header[2:], uint16(offset|more))
		s.addPiece(of, p, unix.IPPROTO_FRAGMENT, header[:], p.Payload[offset:end])
	}
}

func (s *routedSender) addPiece(of int, p mroute.Packet, next uint8, extension, data []byte) {
	src, dst := p.Src.As16(), p.Dst.As16()
	b := binary.BigEndian.AppendUint32(s.buffers[len(s.pieces)][:0], 6<<28|uint32(p.TrafficClass)<<20)
	b = binary.BigEndian.AppendUint16(b, uint16(len(extension)+len(data)))
	b = append(b, next, cmp.Or(p.HopLimit, defaultHopLimit))
	b = append(append(b, src[:]...), dst[:]...)
	b = append(append(b, extension...), data...)
	s.buffers[len(s.pieces)], s.pieces = b, append(s.pieces, piece{of, b})
}

// flush sends the pieces, and returns how many packets it is done with. It stops
// at one that the kernel knows to be too big, which the next batch fragments.
func (s *routedSender) flush(packets []mroute.Packet, f *failures) int {
	for rest := s.pieces; len(rest) > 0; {
		for _, piece := range rest {
			s.add(packets[piece.of], piece.data)
		}
		sent, err := s.write()
		for _, piece := range rest[:sent] {
			if len(piece.data) > minimumMTU {
				s.keep(packets[piece.of])
			}
		}
		if first := rest[0]; errors.Is(err, unix.EMSGSIZE) && len(first.data) > minimumMTU {
			s.lower(packets[first.of].Dst, len(first.data)-1)
			return first.of
		} else if err != nil {
			f.add(packets[first.of], err)
			for sent < len(rest) && rest[sent].of == first.of { // its other fragments are of no use
				sent++
			}
		}
		rest = rest[sent:]
	}
	return len(packets)
}
