package rawsock

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mld/wire"
	"pimd/mroute"
)

const (
	batchSize  = 32
	helloBatch = 256      // so that Hellos keep up even if they get one turn among floods
	packetSize = 68 << 10 // whole pages that hold any packet but a jumbogram
)

var native = binary.NativeEndian

type verdict uint8

const (
	deliver verdict = iota
	ignore
	malformed
)

// parser returns a packet whose Payload is a part of the message.
type parser func(sock.Message) (mroute.Packet, verdict)

type receiver struct {
	socket    *sock.Socket
	malformed atomic.Uint64

	mu      sync.Mutex
	dropped uint64
}

func (s *Sockets) start(r *receiver, size int, parse parser, handle Handler) error {
	reader, err := sock.NewReader(r.socket, size, packetSize)
	if err != nil {
		return err
	}
	s.workers.Go(func() {
		defer reader.Free()
		var batch []mroute.Packet
		for {
			// Any other error is about one packet or link, and is reported only once.
			n, err := reader.Read()
			if errors.Is(err, os.ErrClosed) {
				return
			}
			if batch = r.collect(batch[:0], reader, n, parse); len(batch) > 0 {
				handle(batch)
			}
		}
	})
	return nil
}

// collect appends the reader's messages to batch. They last until its next read.
func (r *receiver) collect(batch []mroute.Packet, reader *sock.Reader, n int, parse parser) []mroute.Packet {
	for i := range n {
		m := reader.Message(i)
		switch p, verdict := parse(m); {
		case verdict == ignore:
		case verdict == malformed || m.Truncated:
			r.malformed.Add(1)
		default:
			batch = append(batch, p)
		}
	}
	return batch
}

// owning gives a handler a copy of each batch, in two allocations.
func owning(handle Handler) Handler {
	return func(lent []mroute.Packet) {
		size := 0
		for _, p := range lent {
			size += len(p.Payload)
		}
		batch, payloads := slices.Clone(lent), make([]byte, size)
		for i := range batch {
			n := copy(payloads, batch[i].Payload)
			batch[i].Payload, payloads = payloads[:n:n], payloads[n:]
		}
		handle(batch)
	}
}

// overflows widens the kernel's counter, which has 32 bits.
func (r *receiver) overflows() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now, err := r.socket.Drops(); err == nil {
		r.dropped += uint64(now - uint32(r.dropped))
	}
	return r.dropped
}

// parseRaw reads a message of a raw socket, whose header is in its control messages.
func parseRaw(m sock.Message) (mroute.Packet, verdict) {
	if len(m.Name) < unix.SizeofSockaddrInet6 {
		return mroute.Packet{}, malformed
	}
	p := mroute.Packet{Src: netip.AddrFrom16([16]byte(m.Name[8:])), Payload: m.Data}
	for rest := m.Control; len(rest) >= unix.CmsgLen(0); {
		header, data, next, err := unix.ParseOneSocketControlMessage(rest)
		switch rest = next; {
		case err != nil:
			return p, malformed
		case header.Level != unix.IPPROTO_IPV6 || len(data) < 4:
		case header.Type == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			p.Dst, p.IfIndex = netip.AddrFrom16([16]byte(data)), mroute.IfIndex(native.Uint32(data[16:]))
		case header.Type == unix.IPV6_HOPLIMIT:
			p.HopLimit = uint8(native.Uint32(data))
		case header.Type == unix.IPV6_TCLASS:
			p.TrafficClass = uint8(native.Uint32(data))
		case header.Type == unix.IPV6_HOPOPTS: // only this host's, which put it first
			p.RouterAlert = bytes.HasPrefix(data[2:], []byte(routerAlert))
		}
	}
	if !p.Dst.IsValid() { // it came before the socket was set up
		return p, ignore
	}
	return p, deliver
}

func (s *Sockets) parseWireMLD(m sock.Message) (mroute.Packet, verdict) {
	index := mroute.IfIndex(native.Uint32(m.Name[4:])) // of a sockaddr_ll
	if _, joined := s.members.mld(index); !joined {
		return mroute.Packet{}, ignore
	}
	p, err := wire.Unwrap(m.Data)
	if err != nil {
		return p, malformed
	}
	p.IfIndex = index
	return p, deliver
}

func (s *Sockets) parseOwnMLD(m sock.Message) (mroute.Packet, verdict) {
	p, verdict := parseRaw(m)
	addrs, joined := s.members.mld(p.IfIndex)
	// In a VRF the filter cannot tell our reports from those out of a tunnel.
	if !joined || s.inVRF && !slices.ContainsFunc(addrs, func(own netip.Prefix) bool { return own.Addr() == p.Src }) {
		return p, ignore
	}
	return p, verdict
}
