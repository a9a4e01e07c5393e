package mtrace

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/router/why"
	"pimd/mroute"
)

const (
	maxHops = 64
	// Interval lies between two passes, from whose counts come the rates (section 5.3).
	Interval = time.Second
	// mostPauses outlast the time after which a source counts as silent.
	mostPauses = int(why.Silence/Interval) + 2
)

// Client traces from the router on which it runs (section 5).
type Client struct {
	Address netip.AddrPort // where Replies are to go
	Random  func() uint16
	// Exchange starts a Query, and calls take with each Reply to it until take
	// returns true or the Mtrace Reply Timeout has passed.
	Exchange func(ctx context.Context, query Message, take func(Message) (done bool)) error
	// Pause waits for an Interval.
	Pause func(ctx context.Context) error

	ask ask
}

// pass is one journey of a Query.
type pass struct {
	hops []Response // from the listener's router on
	cut  bool       // the hop after the last did not answer
}

// Trace follows a flow until it can tell which hop is broken, or that none is.
// Without a source, it takes one that a router on the way to the RP knows.
func (c *Client) Trace(ctx context.Context, flow mroute.Flow) (api.Trace, error) {
	c.ask = ask{run: c.Random()}
	first, err := c.discover(ctx, flow)
	for last, pauses := first, 0; err == nil; {
		if source := last.knownSource(); !flow.Source.IsValid() && source.IsValid() {
			flow.Source = source
			first, err = c.discover(ctx, flow)
			last, pauses = first, 0
			continue
		}
		measured := pauses > 0 && first.comparableTo(last)
		if !measured {
			first = last
		}
		if result, settled := measure(first, last).judge(flow); settled && measured || pauses == mostPauses {
			return result, nil
		}
		last, err = c.repeat(ctx, flow, last)
		pauses++
	}
	return api.Trace{}, err
}

func (p pass) knownSource() netip.Addr {
	for _, r := range p.hops {
		if n := r.note(); n != nil && mroute.RoutableSource(n.Source) {
			return n.Source
		}
	}
	return netip.Addr{}
}

// comparableTo reports whether a later pass found the same tree, with counters that have run on.
func (p pass) comparableTo(later pass) bool {
	return slices.EqualFunc(p.hops, later.hops, func(a, b Response) bool {
		sameCode := a.Code == b.Code || a.Code == NoSpace || b.Code == NoSpace
		return a.Local == b.Local && a.Remote == b.Remote && a.In == b.In && sameCode && a.Packets <= b.Packets
	})
}

// discover tries the whole path, and then one hop more at a time (section 5.2).
func (c *Client) discover(ctx context.Context, flow mroute.Flow) (p pass, err error) {
	if p.hops, err = c.query(ctx, flow, maxHops); p.hops != nil || err != nil {
		return p, err
	}
	c.ask.relay = true
	for n := 1; n <= maxHops && len(p.hops) == n-1; n++ {
		hops, err := c.query(ctx, flow, n)
		switch {
		case err != nil:
			return p, err
		case hops == nil && n == 1:
			return p, errors.New("this router did not answer its own Query")
		case hops == nil:
			return pass{p.hops, true}, nil
		}
		p.hops = hops
	}
	return p, nil
}

// repeat does not wait again for a hop that did not answer.
func (c *Client) repeat(ctx context.Context, flow mroute.Flow, earlier pass) (pass, error) {
	if err := c.Pause(ctx); err != nil {
		return pass{}, err
	}
	if earlier.cut {
		hops, err := c.query(ctx, flow, len(earlier.hops))
		if again := (pass{hops, true}); err != nil || earlier.comparableTo(again) {
			return again, err
		}
	}
	return c.discover(ctx, flow)
}

// query returns nil unless all Replies come. There are several when one has no more space (section 5.9).
func (c *Client) query(ctx context.Context, flow mroute.Flow, hops int) (whole []Response, err error) {
	header := Header{Hops: uint8(hops), Flow: flow, Client: c.Address, ID: c.Random()}
	parts := map[int][]Response{}
	err = c.Exchange(ctx, Message{Type: Query, Header: header, Extensions: []Extension{c.ask.extension()}}, func(m Message) bool {
		if len(m.Responses) > 0 && m.traced() <= hops {
			parts[m.returned()] = m.Responses
		}
		for path := []Response(nil); parts[len(path)] != nil && whole == nil; {
			if path = append(path, parts[len(path)]...); path[len(path)-1].Code != NoSpace {
				whole = path
			}
		}
		return whole != nil
	})
	return whole, err
}
