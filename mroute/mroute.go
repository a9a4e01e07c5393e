// Package mroute is the interface to the kernel's IPv6 multicast forwarding.
//
// A routing protocol writes an [Entry] for each [Flow] to a [Plane], and hears
// of packets that no entry settles by an [Upcall]. The packages ip6mr and bpf
// below this one are the two planes. This one does no I/O, and also holds the
// types that the packages pim and mld share, such as [Link] and [Packet].
package mroute

import (
	"errors"
	"slices"
	"time"
)

// MaxAltIns is how many entries may have an AltIn at once.
const MaxAltIns = 128

var (
	// ErrNoRoom is wrapped by AddInterface when the plane holds all that it can.
	ErrNoRoom = errors.New("no room for another interface")
	// ErrInUse is wrapped when another live daemon forwards in the same network namespace and VRF.
	ErrInUse = errors.New("another daemon already routes multicast here")
	// ErrNoEntry is wrapped by Stats for a flow that has no entry.
	ErrNoEntry = errors.New("no such entry")
)

// Entry is an MFC entry: what the kernel does with the packets of one flow. Its
// slices are sorted, and nobody changes them once the entry has been handed over.
type Entry struct {
	Flow
	In    IfIndex   // packets are accepted on this interface alone
	Out   []IfIndex // and forwarded to these; never holds In
	Local []IfIndex // those of Out on which the router's own sockets listen
	// Punt hands a copy of every accepted packet to the daemon.
	Punt bool
	// AltIn, unless zero, is a second interface. Each packet that arrives there
	// is handed to the daemon and not forwarded. The change is exact: a packet
	// is either forwarded by the entry that this one replaces or reported,
	// never both and never neither.
	AltIn IfIndex
}

// Equal reports whether both entries ask for the same.
func (e Entry) Equal(other Entry) bool {
	return e.Flow == other.Flow && e.In == other.In && e.Punt == other.Punt && e.AltIn == other.AltIn &&
		slices.Equal(e.Out, other.Out) && slices.Equal(e.Local, other.Local)
}

// UpcallKind says why the kernel turned to the daemon.
type UpcallKind uint8

const (
	// Miss is a packet of a flow that has no entry. With a Packet, the daemon
	// must forward it. Without, and unless it was Dropped, the kernel holds it
	// and treats it by the entry that is set next.
	Miss UpcallKind = iota + 1
	// WrongInterface is a packet dropped because it came on neither In nor
	// AltIn. The plane limits how often an entry reports it. It has no Packet.
	WrongInterface
	// Punted is the copy that Entry.Punt asked for. Its In is zero.
	Punted
	// OnAltIn is a packet that came on Entry.AltIn.
	OnAltIn
	// HopLimitExceeded is a packet that arrived with a hop limit of 1 or less.
	// Reports are limited to a few a second, and have no Packet.
	HopLimitExceeded
)

// Upcall is the kernel's report of a data packet.
type Upcall struct {
	Kind UpcallKind
	Flow
	In IfIndex
	// Packet is the IPv6 packet as a wire would carry it, whatever the kernel
	// batched, reassembled or left to a network card, with the hop limit that it
	// arrived with. The receiver owns it.
	Packet []byte
	// Dropped says that there is no Packet because it could not be used.
	Dropped bool
	// Arrived is when the kernel got the packet, which may be long ago.
	Arrived time.Time
}

// Stats are an entry's counters. They survive a Set that replaces the entry.
type Stats struct {
	Packets, Bytes uint64        // accepted on In
	WrongInterface uint64        // arrived anywhere else
	Idle           time.Duration // since the last packet, where there was one
}

// Plane forwards multicast in the kernel. It lowers the hop limit, checks the
// incoming interface, and neither routes nor reports a link-local source or a
// scope below 3. Its methods are for one goroutine at a time.
type Plane interface {
	// AddInterface starts forwarding on a link, or takes note of its new name or MTU.
	AddInterface(link Link) error
	// RemoveInterface stops forwarding on a link, which may be gone already.
	RemoveInterface(index IfIndex) error
	// Set adds an entry or replaces it in one step.
	Set(entry Entry) error
	// Delete removes an entry. One that is absent is no error.
	Delete(flow Flow) error
	// Stats reads an entry's counters.
	Stats(flow Flow) (Stats, error)
	// Entries reads back what the kernel holds, whoever wrote it. Only Flow,
	// In, Out and Punt are filled. Unlike the other methods, it may be called
	// from a second goroutine, as a large table takes a while.
	Entries() ([]Entry, error)
	// Send transmits an IPv6 packet unchanged on out, and delivers it to the
	// router's own sockets on local. It causes no upcall. Where the packet
	// exceeds the MTU, its source gets a Packet Too Big, and that is no error.
	Send(packet []byte, out, local []IfIndex) error
	// Upcalls delivers upcalls in batches until the plane is closed. Those of one
	// interface keep their order, and a flood on one does not hold up another's.
	Upcalls() <-chan []Upcall
	// Maintain is called every few seconds. It tells the kernel that the daemon
	// lives, and restores hooks and interfaces that someone else removed.
	Maintain() error
	// Close removes everything from the kernel.
	Close() error
}
