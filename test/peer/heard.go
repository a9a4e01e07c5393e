package peer

import (
	"encoding/binary"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
)

// Heard is what has arrived, in order, with the kernel's times. Its slices are only to be read.
type Heard struct {
	Hellos        []time.Time
	MLD           []time.Time
	Joins, Prunes []Request // those that name this peer as upstream
	RegisterStops []mroute.Flow
	Data          []Datagram // the packets of Data that came natively
	Registered    []Datagram // and those that came in Registers
}

// Request is an entry of a Join/Prune that arrived.
type Request struct {
	Entry
	Time time.Time
}

// Datagram is a packet of Data that arrived.
type Datagram struct {
	mroute.Flow
	Number uint64
	Time   time.Time
}

// Heard returns all that has arrived up to this moment. Packets wait in the
// kernel until this call, where there is room for some 500,000 small ones.
func (p *Peer) Heard() Heard {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.control(p.drain) // it ends with EAGAIN, or the peer is closed
	return p.heard
}

func (p *Peer) drain(fd int) error {
	var control [64]byte
	for {
		n, _, _, _, err := unix.Recvmsg(fd, p.buffer, control[:], unix.MSG_DONTWAIT)
		if err == unix.ENETDOWN { // said once, ahead of what is queued
			continue
		}
		if err != nil {
			return err
		}
		stamp := control[unix.CmsgLen(0):]
		at := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
		if packet := p.buffer[:n]; n > wire.IPv6HeaderLen && packet[6] == wire.Protocol {
			p.notePIM(packet[wire.IPv6HeaderLen:], at)
		} else if m, err := mld.Unwrap(packet); err == nil && m.Dst != mld.AllSnoopers {
			p.heard.MLD = append(p.heard.MLD, at)
		} else {
			p.heard.Data = noteData(p.heard.Data, packet, at)
		}
	}
}

func (p *Peer) notePIM(msg []byte, at time.Time) {
	kind, err := wire.TypeOf(msg)
	m := wire.New(kind)
	if err != nil || m == nil || m.Decode(msg) != nil {
		return
	}
	h := &p.heard
	switch m := m.(type) {
	case *wire.Hello:
		h.Hellos = append(h.Hellos, at)
	case *wire.Register:
		h.Registered = noteData(h.Registered, m.Packet, at)
	case *wire.RegisterStop:
		h.RegisterStops = append(h.RegisterStops, mroute.Flow{Source: m.Source, Group: m.Group})
	case *wire.JoinPrune:
		if m.Upstream != p.LinkLocal && m.Upstream != p.Addr {
			return
		}
		for _, set := range m.Groups {
			for _, source := range set.Joins {
				h.Joins = append(h.Joins, Request{Entry{set.Group.Addr(), source}, at})
			}
			for _, source := range set.Prunes {
				h.Prunes = append(h.Prunes, Request{Entry{set.Group.Addr(), source}, at})
			}
		}
	}
}

func noteData(list []Datagram, packet []byte, at time.Time) []Datagram {
	if len(packet) < dataLen || packet[6] != unix.IPPROTO_UDP || binary.BigEndian.Uint16(packet[wire.IPv6HeaderLen+2:]) != DataPort {
		return list
	}
	return append(list, Datagram{flowOf(packet), binary.BigEndian.Uint64(packet[dataLen-8:]), at})
}

func flowOf(packet []byte) mroute.Flow {
	return mroute.Flow{Source: netip.AddrFrom16([16]byte(packet[8:])), Group: netip.AddrFrom16([16]byte(packet[24:]))}
}
