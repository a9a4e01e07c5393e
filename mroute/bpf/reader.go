package bpf

import (
	"errors"
	"os"

	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/net/ipv6"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

var kinds = map[forwardReason]mroute.UpcallKind{
	forwardReasonREASON_MISS:            mroute.Miss,
	forwardReasonREASON_WRONG_INTERFACE: mroute.WrongInterface,
	forwardReasonREASON_PUNTED:          mroute.Punted,
	forwardReasonREASON_ALT_IN:          mroute.OnAltIn,
	forwardReasonREASON_HOP_LIMIT:       mroute.HopLimitExceeded,
}

// Upcalls implements [mroute.Plane].
func (p *Plane) Upcalls() <-chan []mroute.Upcall { return p.queue.Upcalls() }

// Lost counts the upcalls that found no room on their way to the daemon.
func (p *Plane) Lost() uint64 {
	inKernel, _ := p.readCell(forwardCellCELL_LOST) // fails only once the plane is closed
	return max(inKernel, p.lostAt) - p.lostAt + p.queue.Lost()
}

// startReader begins with what the ring took in while no daemon was running.
func (p *Plane) startReader() error {
	ring, err := ringbuf.NewReader(p.objects.PimdRing)
	if err != nil {
		return err
	}
	p.queue = upcall.NewQueue()
	p.undo.Add(p.queue.Close)
	done := make(chan struct{})
	p.undo.Add(func() error {
		defer func() { <-done }()
		return ring.Close()
	})
	go func() {
		defer close(done)
		var record ringbuf.Record
		for {
			if err := ring.ReadInto(&record); errors.Is(err, os.ErrClosed) {
				return
			} else if err != nil || !p.handle(record.RawSample) {
				p.queue.CountLost()
			}
		}
	}()
	return nil
}

func (p *Plane) handle(sample []byte) bool {
	record, data, ok := parseRecord(sample)
	if !ok {
		return false
	}
	if forwardReason(record.Reason) == forwardReasonREASON_TOO_BIG {
		_ = p.sender.PacketTooBig(data, record.Size, mroute.IfIndex(record.In)) // a courtesy, like any ICMP error
		return true
	}
	return decodeRecord(record, data, p.queue.Push)
}

func parseRecord(sample []byte) (record forwardRecord, data []byte, ok bool) {
	data = sample[copy(sys.Bytes(&record), sample):]
	if record.Length < ipv6.HeaderLen || uint64(record.Length) > uint64(len(data)) {
		return record, nil, false
	}
	return record, data[:record.Length], true
}

func decodeRecord(record forwardRecord, data []byte, push func(mroute.Upcall)) bool {
	u := mroute.Upcall{Kind: kinds[forwardReason(record.Reason)], Flow: upcall.FlowOf(data), In: mroute.IfIndex(record.In)}
	switch u.Kind {
	case 0:
		return false
	case mroute.WrongInterface, mroute.HopLimitExceeded:
		push(u)
		return true
	case mroute.Punted:
		u.In = 0
	}
	packets := upcall.Packets(data, int(uint16(record.Size)))
	for _, u.Packet = range packets {
		push(u)
	}
	return len(packets) > 0
}
