package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/test/peer"
)

// scale builds a large table with raised limits, while a client keeps asking.
func scale(t *trial) {
	s, list := t.stand(frequentHellos+"[limits]\nroutes = 4_000_000\nroutes_per_interface = 4_000_000"), entries(t.size, ofOneSource)
	hellos := len(s.up.Heard().Hellos)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	var slowest time.Duration
	asked := make(chan error, 1)
	s.cost(func() {
		go func() { asked <- s.keepAsking(ctx, list[0], &slowest) }()
		s.grow(list)
	})
	stop()
	t.must(<-asked)
	t.record(milliseconds(slowest), "answer-ms")
	s.recordLateness(hellos)
	status, err := s.client.Status(context.Background())
	if t.must(err); status.Entries < t.size {
		t.must(fmt.Errorf("the kernel holds %d entries", status.Entries))
	}
}

// keepAsking notes the longest that `show status`, `show routes GROUP` or `why` took.
func (s *stand) keepAsking(until context.Context, about peer.Entry, slowest *time.Duration) (err error) {
	ctx := context.Background()
	questions := []func() error{
		func() error { _, err := s.client.Status(ctx); return err },
		func() error {
			_, err := client.Collect(s.client.Routes(ctx, api.Filter{Group: netip.PrefixFrom(about.Group, 128)}))
			return err
		},
		func() error { _, err := client.Collect(s.client.Why(ctx, about.Group, about.Addr)); return err },
	}
	for ; until.Err() == nil && err == nil; time.Sleep(100 * time.Millisecond) {
		for _, ask := range questions {
			start := time.Now()
			err = errors.Join(err, ask())
			*slowest = max(*slowest, time.Since(start))
		}
	}
	return err
}
