package rawsock

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mld/wire"
	"pimd/mroute"
)

const (
	batchSize   = 32
	mostReads   = 1024     // between two batches, so that a flood cannot keep the reader from handing any on
	packetSize  = 68 << 10 // whole pages that hold any packet but a jumbogram
	controlSize = 160      // holds packet info, hop limit, traffic class and a Router Alert or a time

	// registerPatience is how long a Register's data may wait. Later, it may have come by another way, and helps nobody.
	registerPatience = time.Second
)

var (
	// Hellos have long turns, so that they keep up even if they get one among floods.
	forHellos = discipline{room: 2 << 20, turn: 48 << 10}
	// The room is for 100,000 Joins or reports even at one a packet. A Prune and another router's override must stay in order.
	forBursts    = discipline{room: 28 << 20, turn: 8 << 10}
	forRegisters = discipline{room: 16 << 20, turn: 32 << 10, senders: 31}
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
	malformed, refused, expired atomic.Uint64
	room                        atomic.Int64 // where it is more than the discipline's

	mu      sync.Mutex
	dropped uint64
}

// ExpectJoins makes room for a neighbor that repeats so many Joins at once, as it does after our restart.
func (s *Sockets) ExpectJoins(joins int) {
	const each, most = 80, 512 << 20 // bytes, with a group for each Join and a lane's share of the room
	s.control.room.Store(min(int64(joins), most/each) * each)
}

// run empties the socket into lanes, and hands on a batch from those, until the socket is closed.
func (r *receiver) run(d discipline, read func(wait bool) (int, error), parse func(i int) (waiting, verdict), handle Handler) {
	queue := lanes{discipline: d, byKey: map[laneKey]*lane{}}
	for {
		for reads, n := 0, batchSize; n == batchSize && reads < mostReads; reads++ {
			// Any other error is about one packet or link, and is reported only once.
			var err error
			if n, err = read(queue.empty()); errors.Is(err, net.ErrClosed) {
				return
			}
			queue.room = max(d.room, int(r.room.Load()))
			for i := range n {
				switch p, verdict := parse(i); {
				case verdict == malformed:
					r.malformed.Add(1)
				case verdict == deliver && !queue.push(p):
					r.refused.Add(1)
				}
			}
		}
		batch, expired := queue.offer(time.Now())
		taken := 0
		if r.expired.Add(expired); len(batch) > 0 {
			taken = handle(batch)
		}
		queue.take(taken)
	}
}

// start reads a raw socket. The Payload that parse returns is a part of its message.
func (s *Sockets) start(r *receiver, d discipline, parse func(*ipv6.Message) (mroute.Packet, verdict), handle Handler) error {
	buffers, err := sock.NewBuffers(batchSize, packetSize)
	if err != nil {
		return err
	}
	messages := make([]ipv6.Message, batchSize)
	for i := range messages {
		messages[i] = ipv6.Message{Buffers: [][]byte{buffers.At(i)}, OOB: make([]byte, controlSize)}
	}
	read := func(wait bool) (int, error) {
		if wait {
			return r.Conn.ReadBatch(messages, 0)
		}
		return r.Conn.ReadBatch(messages, unix.MSG_DONTWAIT)
	}
	s.workers.Go(func() {
		defer buffers.Free()
		r.run(d, read, func(i int) (w waiting, v verdict) {
			if w.Packet, v = parse(&messages[i]); r == &s.registers {
				w.expires = registerExpiry(w.Payload, messages[i].OOB[:messages[i].NN])
			}
			return w, v
		}, handle)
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
		s.wireMLD.run(forBursts, reader.Read, func(i int) (w waiting, v verdict) {
			w.Packet, v = s.parseWireMLD(mroute.IfIndex(reader.IfIndex(i)), reader.Data(i))
			return w, v
		}, handle)
	})
	return nil
}

// registerExpiry counts from when the kernel got a Register. A Null-Register has no data, and keeps.
func registerExpiry(register, control []byte) time.Time {
	const flags, null = 4, 0x40
	if len(register) <= flags || register[flags]&null != 0 {
		return time.Time{}
	}
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if control = rest; header.Level == unix.SOL_SOCKET && header.Type == unix.SO_TIMESTAMPNS_NEW && len(data) >= 16 {
			return time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:]))).Add(registerPatience)
		}
	}
	return time.Time{}
}

// overflows counts what found no room, here or in the kernel, whose counter has 32 bits.
func (r *receiver) overflows() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if count, err := r.Drops(); err == nil {
		r.dropped += uint64(count - uint32(r.dropped))
	}
	return r.dropped + r.refused.Load()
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
	p, err := wire.Unwrap(data)
	// Multicast Router Discovery runs on links without MLD too.
	forDiscovery := err == nil && (p.Payload[0] == typeQuery || p.Payload[0] == typeSolicitation)
	if _, joined := s.members.mld(index); !joined && (!forDiscovery || !s.members.has(index)) {
		return p, ignore
	}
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
