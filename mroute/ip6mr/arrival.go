package ip6mr

import (
	"encoding/binary"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/upcall"
)

// arrival is what the kernel says of a packet besides its bytes.
type arrival struct {
	index        mroute.IfIndex
	at           time.Time
	fragmentSize int // unless zero, conntrack has reassembled it
}

func (a arrival) upcall(kind mroute.UpcallKind, flow mroute.Flow) mroute.Upcall {
	return mroute.Upcall{Kind: kind, Flow: flow, In: a.index, Arrived: a.at}
}

func askForTimestamps(fd int) error {
	return os.NewSyscallError("SO_TIMESTAMPNS", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1))
}

// receive reads from the routing socket or a packet socket, and never waits.
func receive(fd int, data []byte) (n int, a arrival, err error) {
	var control [128]byte
	n, controlLength, _, from, err := unix.Recvmsg(fd, data, control[:], unix.MSG_DONTWAIT)
	if err != nil {
		return 0, a, err
	}
	if link, ok := from.(*unix.SockaddrLinklayer); ok {
		a.index = mroute.IfIndex(link.Ifindex)
	}
	a.at = time.Now()
	for rest := control[:controlLength]; len(rest) >= unix.SizeofCmsghdr; {
		var header unix.Cmsghdr
		var value []byte
		if header, value, rest, err = unix.ParseOneSocketControlMessage(rest); err == nil {
			a.take(header, value)
		}
	}
	return n, a, nil
}

func (a *arrival) take(header unix.Cmsghdr, value []byte) {
	native := binary.NativeEndian
	switch {
	case header.Level == unix.SOL_SOCKET && header.Type == unix.SO_TIMESTAMPNS_NEW && len(value) == 16:
		// A local sender's SO_TXTIME leaves a stamp of another clock, decades off.
		const plausible = 365 * 24 * time.Hour
		if age := a.at.Sub(time.Unix(int64(native.Uint64(value)), int64(native.Uint64(value[8:])))); age > 0 && age < plausible {
			a.at = a.at.Add(-age)
		}
	case header.Level != unix.IPPROTO_IPV6:
	case header.Type == unix.IPV6_PKTINFO && len(value) == unix.SizeofInet6Pktinfo:
		a.index = mroute.IfIndex(native.Uint32(value[16:]))
	case header.Type == unix.IPV6_RECVFRAGSIZE && len(value) == 4:
		a.fragmentSize = int(native.Uint32(value))
	}
}

// packetsOf returns the packets in what the kernel has handed over, or counts it as dropped.
func (p *Plane) packetsOf(flow mroute.Flow, data []byte, a arrival) (packets [][]byte) {
	joined := upcall.Joined{SegmentSize: p.programs.segmentSize(data), FragmentSize: a.fragmentSize}
	m, _ := p.slotOf(a.index)
	linkMTU := p.slots[m].linkMTU
	if unknownBatch := joined == (upcall.Joined{}) && linkMTU != 0 && len(data) > linkMTU && upcall.BadSum(data); !unknownBatch {
		packets = upcall.Packets(data, joined)
	}
	if len(packets) == 0 {
		p.drops.Add(mroute.Drop{Cause: mroute.Unsplit, Flow: flow, IfIndex: a.index, Packets: 1})
	}
	return packets
}
