package daemon

import (
	"context"
	"iter"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"pimd/internal/api"
	"pimd/internal/base/capture"
	"pimd/internal/base/report"
	"pimd/internal/kernel/sniff"
	"pimd/internal/mtrace"
	"pimd/internal/router/why"
	"pimd/mroute"
)

var sniffFailed = report.NewWarning("why_sample_failed", "packets could not be sampled, so why and trace go by the counters alone")

// Why watches the group's packets for as long as the verdict could change with more of them.
func (b backend) Why(ctx context.Context, group, source netip.Addr) iter.Seq[api.Step] {
	const pause = 100 * time.Millisecond
	return func(yield func(api.Step) bool) {
		sniffer, failed := sniff.Open(group)
		defer func() { go sniffer.Close() }()
		var v why.Verdict
		for {
			seen := sniffer.Sample()
			err := b.d.ask(ctx, func() {
				b.d.check(sniffFailed, failed, report.About{})
				v = b.d.router.Explain(mroute.Flow{Source: source, Group: group}, seen)
			})
			if err == nil && !v.Tentative {
				break
			}
			if err != nil || sleep(ctx, pause) != nil {
				<-ctx.Done() // which tells the server that the listing is not whole
				return
			}
		}
		for _, step := range v.Steps {
			if !yield(step) {
				return
			}
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// A trace is watched from its first Request until it has been quiet for a while.
const (
	mostWatched  = 8
	watchedUntil = 6 * time.Second
)

// watched holds a sniffer for each trace that is passing.
type watched struct {
	traces map[watchedTrace]*watchedSniffer
	opens  *rate.Limiter
}

type watchedTrace struct {
	client, group netip.Addr
	run           uint16
}

type watchedSniffer struct {
	*sniff.Sniffer
	asked time.Time
}

func newWatched() watched {
	return watched{map[watchedTrace]*watchedSniffer{}, rate.NewLimiter(mostWatched, mostWatched)}
}

// sample returns nil if the trace cannot be watched.
func (w *watched) sample(q mtrace.Question) (*capture.Sample, error) {
	key := watchedTrace{q.Client, q.Group, q.Run}
	if w.traces[key] == nil {
		if !q.Explain || !w.opens.Allow() {
			return nil, nil
		}
		sniffer, err := sniff.Open(q.Group)
		if err != nil {
			return nil, err
		}
		if len(w.traces) == mostWatched {
			w.forget(w.oldest())
		}
		w.traces[key] = &watchedSniffer{Sniffer: sniffer}
	}
	w.traces[key].asked = time.Now()
	return w.traces[key].Sample(), nil
}

func (w *watched) oldest() time.Time {
	oldest := time.Now()
	for _, s := range w.traces {
		if s.asked.Before(oldest) {
			oldest = s.asked
		}
	}
	return oldest
}

// forget drops the traces that have not asked after a given time.
func (w *watched) forget(until time.Time) {
	for key, s := range w.traces {
		if !s.asked.After(until) {
			delete(w.traces, key)
			go s.Close()
		}
	}
}
