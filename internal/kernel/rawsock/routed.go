package rawsock

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"sync"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const (
	minimumMTU      = 1280
	fragmentSize    = minimumMTU - ipv6.HeaderLen - 8
	defaultHopLimit = 64
)

// routedSender sends across the network in packets of the minimum MTU, which
// cross any path with none lost to discovering its MTU. It fragments by itself,
// because the kernel heeds IPV6_MTU only for what exceeds the first link's MTU.
type routedSender struct {
	mu sync.Mutex
	writer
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
	for i, p := range packets {
		if len(s.pieces)+len(p.Payload)/fragmentSize >= sendBatch {
			s.flush(packets, f)
		}
		switch {
		case !addressed(p):
			f.add(p, errUnaddressed)
		case len(p.Payload) > math.MaxUint16:
			f.add(p, unix.EMSGSIZE)
		case len(p.Payload) <= minimumMTU-ipv6.HeaderLen:
			s.addPiece(i, p, protocolPIM, nil, p.Payload)
		default:
			s.fragment(i, p)
		}
	}
	s.flush(packets, f)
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

func (s *routedSender) flush(packets []mroute.Packet, f *failures) {
	for rest := s.pieces; len(rest) > 0; {
		for _, piece := range rest {
			s.add(packets[piece.of], piece.data)
		}
		sent, err := s.write()
		if err != nil {
			f.add(packets[rest[0].of], err)
			for sent < len(rest) && rest[sent].of == rest[0].of { // its other fragments are of no use
				sent++
			}
		}
		rest = rest[sent:]
	}
	s.pieces = s.pieces[:0]
}
