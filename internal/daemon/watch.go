package daemon

import (
	"context"
	"iter"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
)

const (
	// watchBacklog is how far a client may fall behind before it misses events.
	watchBacklog = 2048
	// watching is the first event of every watch: nothing after it goes unseen.
	watching = "watching"
)

type watcher struct {
	filter api.Filter
	events chan api.Event
	missed uint64
}

func (d *daemon) publish(events []report.Event) {
	for _, e := range events {
		d.logEvent(e)
		if len(d.watchers) == 0 {
			continue
		}
		event := api.Event{Time: time.Now(), Kind: string(e.Kind), Subject: d.router.Subject(e.About)}
		for w := range d.watchers {
			w.offer(event)
		}
	}
}

func (w *watcher) offer(e api.Event) {
	if !w.filter.Matches(e.Subject) {
		return
	}
	e.Missed = w.missed
	select {
	case w.events <- e:
		w.missed = 0
	default:
		w.missed++
	}
}

func (b backend) Watch(ctx context.Context, f api.Filter) iter.Seq[api.Event] {
	return func(yield func(api.Event) bool) {
		w := &watcher{filter: f, events: make(chan api.Event, watchBacklog)}
		w.events <- api.Event{Time: time.Now(), Kind: watching}
		if b.d.ask(ctx, func() { b.d.watchers[w] = struct{}{} }) != nil {
			return
		}
		// It fails only if the loop has ended, and with it the list.
		defer func() { _ = b.d.ask(context.WithoutCancel(ctx), func() { delete(b.d.watchers, w) }) }()
		for {
			select {
			case e := <-w.events:
				if !yield(e) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}
