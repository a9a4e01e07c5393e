package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv6"
)

// minRate keeps the time between datagrams within a time.Duration.
const minRate = 0.001

// SendOptions describe a stream. Only Group is required.
type SendOptions struct {
	Group     netip.Addr
	Port      uint16
	Interface string     // the group's zone or the kernel's choice if empty
	Source    netip.Addr // one of this host's addresses; the kernel's choice if zero
	Rate      float64    // datagrams a second
	Count     int        // for each Run; zero for no end
	Size      int        // bytes of UDP payload; 1452 makes a packet of 1500
	HopLimit  int
}

func (o *SendOptions) complete() error {
	o.Port, o.Rate = cmp.Or(o.Port, DefaultPort), cmp.Or(o.Rate, DefaultRate)
	o.Size, o.HopLimit = cmp.Or(o.Size, DefaultSize), cmp.Or(o.HopLimit, DefaultHopLimit)
	o.Interface, o.Group = cmp.Or(o.Interface, o.Group.Zone()), o.Group.WithZone("")
	switch {
	case !(o.Rate >= minRate): // NaN too
		return fmt.Errorf("rate %v: must be at least %v a second", o.Rate, minRate)
	case o.Count < 0:
		return fmt.Errorf("count %d: must not be negative", o.Count)
	case o.Size < MinSize || o.Size > MaxSize:
		return fmt.Errorf("size %d: must be from %d to %d bytes", o.Size, MinSize, MaxSize)
	case o.HopLimit < 1 || o.HopLimit > 255:
		return fmt.Errorf("hop limit %d: must be from 1 to 255", o.HopLimit)
	}
	return checkAddrs(o.Group, o.Source)
}

// Sender sends datagrams that are numbered from zero. Sent and Close may be
// called while Run or Send is in progress.
type Sender struct {
	options  SendOptions
	conn     *net.UDPConn
	stream   uint32
	datagram []byte
	sent     atomic.Uint64
}

// NewSender opens the socket, and sends nothing yet.
func NewSender(o SendOptions) (*Sender, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	iface, err := findInterface(o.Interface)
	if err != nil {
		return nil, err
	}
	local := &net.UDPAddr{IP: o.Source.AsSlice(), Zone: o.Source.Zone()}
	if iface != nil && o.Source.IsLinkLocalUnicast() {
		local.Zone = strconv.Itoa(iface.Index) // package net caches names across namespaces
	}
	conn, err := net.ListenUDP("udp6", local)
	if err != nil {
		return nil, fmt.Errorf("opening a socket to send from: %w", err)
	}
	socket := ipv6.NewPacketConn(conn)
	if err := errors.Join(socket.SetMulticastHopLimit(o.HopLimit), socket.SetMulticastInterface(iface)); err != nil {
		conn.Close()
		return nil, fmt.Errorf("setting the hop limit and interface: %w", err)
	}
	return &Sender{options: o, conn: conn, stream: rand.Uint32(), datagram: make([]byte, o.Size)}, nil
}

// Send sends the next datagram at once.
func (s *Sender) Send() error {
	header{s.stream, s.sent.Load()}.put(s.datagram)
	if _, err := s.conn.WriteToUDPAddrPort(s.datagram, netip.AddrPortFrom(s.options.Group, s.options.Port)); err != nil {
		return fmt.Errorf("sending to %v: %w", s.options.Group, err)
	}
	s.sent.Add(1)
	return nil
}

// Run sends Count datagrams at Rate, the first at once. It stops early, which is
// no error, when ctx ends. Another Run continues the numbering.
func (s *Sender) Run(ctx context.Context) (SendResult, error) {
	o, start, before := s.options, time.Now(), s.Sent()
	pause := time.NewTimer(0)
	defer pause.Stop()
	var err error
	for n := int64(0); err == nil && (o.Count == 0 || n < int64(o.Count)); n++ {
		// Each datagram has its own due time, so coarse sleeps do not lower the rate.
		due := start.Add(time.Duration(float64(n) / o.Rate * float64(time.Second)))
		if wait := time.Until(due); wait > 0 {
			pause.Reset(wait)
			select {
			case <-pause.C:
			case <-ctx.Done():
			}
		}
		if ctx.Err() != nil {
			break
		}
		err = s.Send()
	}
	return SendResult{
		Group: o.Group, Port: o.Port, Size: o.Size, HopLimit: o.HopLimit,
		Sent: s.Sent() - before, Duration: secondsOf(time.Since(start)),
	}, err
}

// Sent returns how many datagrams have been sent, which is the number of the next.
func (s *Sender) Sent() uint64 { return s.sent.Load() }

// Close closes the socket.
func (s *Sender) Close() error { return s.conn.Close() }
