package pim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// kernel is the unicast table and the data plane of a world.
type kernel struct {
	now     *timer.Time
	routes  map[netip.Prefix]mroute.RPF
	entries map[mroute.Flow]*kernelEntry
	failure error // of route look-ups
	flowing bool  // every entry accepts packets all the time
}

type kernelEntry struct {
	mroute.Entry
	stats mroute.Stats
	last  timer.Time
}

func newKernel() *kernel {
	return &kernel{routes: map[netip.Prefix]mroute.RPF{}, entries: map[mroute.Flow]*kernelEntry{}}
}

func subnetOf(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, 64).Masked() }

func (k *kernel) Route(a netip.Addr) (mroute.RPF, error) { return k.routes[subnetOf(a)], k.failure }

func (k *kernel) Stats(flow mroute.Flow) (mroute.Stats, error) {
	e := k.entries[flow]
	if e == nil {
		return mroute.Stats{}, mroute.ErrNoEntry
	}
	if k.flowing {
		e.stats.Packets, e.last = e.stats.Packets+1, *k.now
	}
	e.stats.Idle = k.now.Sub(e.last)
	return e.stats, nil
}

func (k *kernel) apply(c Change) {
	switch e := k.entries[c.Flow]; {
	case c.Delete:
		delete(k.entries, c.Flow)
	case e == nil:
		k.entries[c.Flow] = &kernelEntry{Entry: c.Entry}
	default:
		e.Entry = c.Entry
	}
}

const dataHopLimit = 64

// datagram is an IPv6 packet that holds nothing but its number.
func datagram(flow mroute.Flow, number int) []byte {
	header := []byte{6 << 4, 0, 0, 0, 0, 4, 59, dataHopLimit}
	return binary.BigEndian.AppendUint32(slices.Concat(header, flow.Source.AsSlice(), flow.Group.AsSlice()), uint32(number))
}

func numberOf(packet []byte) uint32 { return binary.BigEndian.Uint32(packet[40:]) }

// data has a packet from S to G arrive.
func (w *world) data(in mroute.IfIndex, number int) {
	w.Helper()
	w.arrive(in, flowOf("S", "G"), datagram(flowOf("S", "G"), number))
}

// arrive treats a packet as mroute.Plane promises to.
func (w *world) arrive(in mroute.IfIndex, flow mroute.Flow, packet []byte) {
	w.Helper()
	u := mroute.Upcall{Kind: mroute.Miss, Flow: flow, In: in, Packet: packet}
	if e := w.kernel.entries[flow]; e != nil {
		switch e.last = w.now; in {
		case e.In:
			e.stats.Packets++
			if w.logData(packet, e.Out); !e.Punt {
				return
			}
			u.Kind, u.In = mroute.Punted, 0
		case e.AltIn:
			e.stats.WrongInterface++
			u.Kind = mroute.OnAltIn
		default:
			e.stats.WrongInterface++
			u.Kind, u.Packet = mroute.WrongInterface, nil
		}
	}
	w.step(func() { w.r.Upcall(u) })
}

// stream has S send to G from now on.
func (w *world) stream(in mroute.IfIndex) {
	w.data(in, 0)
	w.kernel.flowing = true
}

func (w *world) logData(packet []byte, out []mroute.IfIndex) {
	if len(out) > 0 {
		w.log = append(w.log, fmt.Sprintf("#%d on %s", numberOf(packet), namesOf(out)))
	}
}

func namesOf(indexes []mroute.IfIndex) string {
	var names []string
	for _, index := range indexes {
		names = append(names, linkNames[index])
	}
	return strings.Join(names, ",")
}

// entryOf describes what the kernel holds for a flow, as "in>out,out".
func (w *world) entryOf(flow mroute.Flow) string {
	e := w.kernel.entries[flow]
	if e == nil {
		return "none"
	}
	text := linkNames[e.In] + ">" + namesOf(e.Out)
	if e.Punt {
		text += " punt"
	}
	if e.AltIn != 0 {
		text += " watch " + linkNames[e.AltIn]
	}
	if len(e.Local) > 0 {
		text += " local " + namesOf(e.Local)
	}
	return text
}

func (w *world) entry() string { return w.entryOf(flowOf("S", "G")) }

func (w *world) expectEntry(want string) {
	w.Helper()
	equal(w, "entry", w.entry(), want)
}
