package bpf

import (
	"slices"
	"testing"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

func FuzzRecord(f *testing.F) {
	header := append([]byte{0x60}, make([]byte, 39)...)
	for reason := range uint32(8) {
		f.Add(slices.Concat(sys.Bytes(&forwardRecord{Reason: reason | uint32(forwardReasonREASON_EXTENDED), In: 2, Length: 40}), header))
	}
	f.Add(sys.Bytes(&forwardRecord{Reason: 1, Length: 1 << 31}))
	f.Fuzz(func(t *testing.T, sample []byte) {
		p := &Plane{queue: upcall.NewQueue()}
		defer p.queue.Close()
		if record, _, _ := parseRecord(sample); forwardReason(record.Reason) != forwardReasonREASON_TOO_BIG { // which needs a socket
			p.handle(sample)
		}
		p.queue.Push(mroute.Upcall{}) // marks the end
		for batch := range p.Upcalls() {
			for _, u := range batch {
				if u.Kind == 0 {
					return
				}
				carries := u.Kind == mroute.Miss || u.Kind == mroute.Punted || u.Kind == mroute.OnAltIn
				if u.Packet != nil && (!carries || len(u.Packet) > len(sample) || upcall.FlowOf(u.Packet) != u.Flow) {
					t.Errorf("%x gives %+v", sample, u)
				}
			}
		}
	})
}

func FuzzLabel(f *testing.F) {
	for _, name := range []string{"pimd1:qa:red", "pimd1::", "pimd27:xq:a:b", "pimdx::", "cil_from_netdev"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if l, ok := parseLabel(name); ok {
			if again, _ := parseLabel(l.String()); again != l {
				t.Errorf("%q is %+v, and then %+v", name, l, again)
			}
		}
	})
}

func FuzzKeptEntry(f *testing.F) {
	f.Add(sys.Bytes(&forwardEntry{Route: forwardRoute{In: 2, Out: [4]uint32{9 | outputLocal, 3}}}))
	f.Fuzz(func(t *testing.T, kept []byte) {
		var value forwardEntry
		copy(sys.Bytes(&value), kept)
		entry := decodeEntry(&forwardFlow{}, &value, nil)
		if !slices.IsSorted(entry.Out) || len(entry.Out) > 0 && entry.Out[0] <= 0 {
			t.Errorf("%+v has the outputs %v", value, entry.Out)
		}
	})
}
