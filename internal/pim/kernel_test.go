package pim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pimd/internal/mroute"
	"pimd/internal/timer"
	"pimd/internal/topo"
)

// kernel is the unicast table and the data plane of a world.
type kernel struct {
	now     *timer.Time
	routes  map[netip.Prefix]topo.Route
	entries map[topo.Flow]*kernelEntry
	failure error // of route look-ups
	flowing bool  // every entry accepts packets all the time
}

type kernelEntry struct {
	mroute.Entry
	stats mroute.Stats
	last  timer.Time
}

func newKernel() *kernel {
	return &kernel{routes: map[netip.Prefix]topo.Route{}, entries: map[topo.Flow]*kernelEntry{}}
}

func subnetOf(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, 64).Masked() }

func (k *kernel) Route(a netip.Addr) (topo.Route, error) { return k.routes[subnetOf(a)], k.failure }

func (k *kernel) Stats(flow topo.Flow) (mroute.Stats, error) {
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
func datagram(flow topo.Flow, number int) []byte {
	header := []byte{6 << 4, 0, 0, 0, 0, 4, 59, dataHopLimit}
	return binary.BigEndian.AppendUint32(slices.Concat(header, flow.Source.AsSlice(), flow.Group.AsSlice()), uint32(number))
}

func numberOf(packet []byte) uint32 { return binary.BigEndian.Uint32(packet[40:]) }

// data has a packet from S to G arrive.
func (w *world) data(in topo.IfIndex, number int) {
	w.Helper()
	w.arrive(in, flowOf("S", "G"), datagram(flowOf("S", "G"), number))
}

// arrive treats a packet as mroute.Plane promises to.
func (w *world) arrive(in topo.IfIndex, flow topo.Flow, packet []byte) {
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
		case e.Watch:
			e.stats.WrongInterface++
			u.Kind = mroute.Watched
		default:
			e.stats.WrongInterface++
			u.Kind, u.Packet = mroute.WrongInterface, nil
		}
	}
	w.step(func() { w.r.Upcall(u) })
}

// stream has S send to G from now on.
func (w *world) stream(in topo.IfIndex) {
	w.data(in, 0)
	w.kernel.flowing = true
}

func (w *world) logData(packet []byte, out []topo.IfIndex) {
	if len(out) > 0 {
		w.log = append(w.log, fmt.Sprintf("#%d on %s", numberOf(packet), namesOf(out)))
	}
}

func namesOf(indexes []topo.IfIndex) string {
	var names []string
	for _, index := range indexes {
		names = append(names, linkNames[index])
	}
	return strings.Join(names, ",")
}

// entryOf describes what the kernel holds for a flow, as "in>out,out".
func (w *world) entryOf(flow topo.Flow) string {
	e := w.kernel.entries[flow]
	if e == nil {
		return "none"
	}
	text := linkNames[e.In] + ">" + namesOf(e.Out)
	if e.Punt {
		text += " punt"
	}
	if e.Watch != 0 {
		text += " watch " + linkNames[e.Watch]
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
