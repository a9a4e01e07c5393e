package bpf

import (
	"errors"
	"os"
	"time"
	"unsafe"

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

// Drops returns the packets that were dropped or hidden since the last call.
func (p *Plane) Drops() []mroute.Drop { return append(p.drops.Take(), p.takeHidden()...) }

func (p *Plane) handle(sample []byte) bool {
	record, data, ok := parseRecord(sample)
	if !ok {
		return false
	}
	reason := forwardReason(record.Reason)
	u := mroute.Upcall{Kind: kinds[reason], Flow: upcall.FlowOf(data), In: mroute.IfIndex(record.In), Arrived: p.boot.Add(time.Duration(record.Time))}
	if record.Time == 0 { // from the program of an older release, which ran until just now
		u.Arrived = time.Now()
	}
	switch reason {
	case forwardReasonREASON_TOO_BIG:
		p.drops.Add(mroute.Drop{Cause: mroute.TooBig, Flow: u.Flow, IfIndex: mroute.IfIndex(record.Out), Packets: uint64(record.Packets), MTU: int(record.Size)})
		p.sender.PacketTooBig(data, int(record.Size))
	case forwardReasonREASON_HIDDEN:
		p.hidden.add(time.Duration(record.Time), mroute.Drop{Cause: mroute.Hidden, Flow: u.Flow, IfIndex: u.In, Packets: uint64(record.Packets)})
	case forwardReasonREASON_WRONG_INTERFACE, forwardReasonREASON_HOP_LIMIT:
		p.queue.Push(u)
	case forwardReasonREASON_MISS, forwardReasonREASON_PUNTED, forwardReasonREASON_ALT_IN:
		packets := upcall.Packets(data, upcall.Joined{SegmentSize: int(uint16(record.Size))})
		if len(packets) == 0 {
			p.drops.Add(mroute.Drop{Cause: mroute.Unsplit, Flow: u.Flow, IfIndex: u.In, Packets: 1})
		}
		p.queue.PushEach(u, packets)
	default:
		return false
	}
	return true
}

func parseRecord(sample []byte) (record forwardRecord, data []byte, ok bool) {
	const extended = uint32(forwardReasonREASON_EXTENDED)
	header := sys.Bytes(&record)
	n := copy(header[:unsafe.Offsetof(record.Time)], sample)
	if record.Reason&extended != 0 {
		n = copy(header, sample)
	}
	record.Reason, data = record.Reason&^extended, sample[n:]
	if record.Length < ipv6.HeaderLen || uint64(record.Length) > uint64(len(data)) {
		return record, nil, false
	}
	return record, data[:record.Length], true
}
