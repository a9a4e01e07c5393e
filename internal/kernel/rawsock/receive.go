package rawsock

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mld/wire"
	"pimd/mroute"
)

const (
	batchSize   = 32
	helloBatch  = 256      // so that Hellos keep up even if they get one turn among floods
	packetSize  = 68 << 10 // whole pages that hold any packet but a jumbogram
	controlSize = 160      // holds packet info, hop limit, traffic class and a Router Alert
)

type verdict uint8

const (
	deliver verdict = iota
	ignore
	malformed
)

// receiver is a socket that is read. A packet socket has no Conn.
type receiver struct {
	sock.Raw
	malformed atomic.Uint64

	mu      sync.Mutex
	dropped uint64
}

// run hands on each batch until the socket is closed.
func (r *receiver) run(read func() (int, error), parse func(i int) (mroute.Packet, verdict), handle Handler) {
	var batch []mroute.Packet
	for {
		// Any other error is about one packet or link, and is reported only once.
		n, err := read()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		batch = batch[:0]
		for i := range n {
			switch p, verdict := parse(i); verdict {
			case deliver:
				batch = append(batch, p)
			case malformed:
				r.malformed.Add(1)
			case ignore:
			}
		}
		if len(batch) > 0 {
			handle(batch)
		}
	}
}

// start reads a raw socket. The Payload that parse returns is a part of its message.
func (s *Sockets) start(r *receiver, size int, parse func(*ipv6.Message) (mroute.Packet, verdict), handle Handler) error {
	buffers, err := sock.NewBuffers(size, packetSize)
	if err != nil {
		return err
	}
	messages := make([]ipv6.Message, size)
	for i := range messages {
		messages[i] = ipv6.Message{Buffers: [][]byte{buffers.At(i)}, OOB: make([]byte, controlSize)}
	}
	s.workers.Go(func() {
		defer buffers.Free()
		r.run(func() (int, error) { return r.Conn.ReadBatch(messages, 0) },
			func(i int) (mroute.Packet, verdict) { return parse(&messages[i]) }, handle)
	})
	return nil
}

func (s *Sockets) startWireMLD(handle Handler) error {
	reader, err := sock.NewReader(s.wireMLD.Socket, batchSize, packetSize)
	if err != nil {
		return err
	}
	s.workers.Go(func() {
		defer reader.Free()
		s.wireMLD.run(func() (int, error) { return reader.Read(true) },
			func(i int) (mroute.Packet, verdict) {
				return s.parseWireMLD(mroute.IfIndex(reader.IfIndex(i)), reader.Data(i))
			}, handle)
	})
	return nil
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
	if count, err := r.Drops(); err == nil {
		r.dropped += uint64(count - uint32(r.dropped))
	}
	return r.dropped
}

// parseRaw reads a message of a raw socket, whose header is in its control messages.
func parseRaw(m *ipv6.Message) (p mroute.Packet, _ verdict) {
	var header ipv6.ControlMessage
	from, ok := m.Addr.(*net.IPAddr)
	if !ok || m.Flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) != 0 || header.Parse(m.OOB[:m.NN]) != nil {
		return p, malformed
	}
	p = mroute.Packet{
		IfIndex: mroute.IfIndex(header.IfIndex), HopLimit: uint8(header.HopLimit), TrafficClass: uint8(header.TrafficClass),
		Payload: m.Buffers[0][:m.N],
	}
	p.Src, _ = netip.AddrFromSlice(from.IP)
	if p.Dst, ok = netip.AddrFromSlice(header.Dst); !ok { // it came before the socket was set up
		return p, ignore
	}
	return p, deliver
}

// hasRouterAlert reads the Hop-by-Hop header, which x/net/ipv6 skips. This host puts the option first.
func hasRouterAlert(control []byte) bool {
	messages, _ := unix.ParseSocketControlMessage(control)
	return slices.ContainsFunc(messages, func(m unix.SocketControlMessage) bool {
		return m.Header.Type == unix.IPV6_HOPOPTS && len(m.Data) > 2 && bytes.HasPrefix(m.Data[2:], []byte(routerAlert))
	})
}

func (s *Sockets) parseWireMLD(index mroute.IfIndex, data []byte) (mroute.Packet, verdict) {
	if _, joined := s.members.mld(index); !joined {
		return mroute.Packet{}, ignore
	}
	p, err := wire.Unwrap(data)
	if err != nil {
		return p, malformed
	}
	p.IfIndex = index
	return p, deliver
}

func (s *Sockets) parseOwnMLD(m *ipv6.Message) (mroute.Packet, verdict) {
	p, verdict := parseRaw(m)
	p.RouterAlert = hasRouterAlert(m.OOB[:m.NN])
	addrs, joined := s.members.mld(p.IfIndex)
	// In a VRF the filter cannot tell our reports from those out of a tunnel.
	if !joined || s.vrf != "" && !slices.ContainsFunc(addrs, func(own netip.Prefix) bool { return own.Addr() == p.Src }) {
		return p, ignore
	}
	return p, verdict
}
