package daemon

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"runtime"
	"runtime/metrics"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/router"
)

// backend is the api.Backend. Its methods run on the clients' goroutines, and
// take the lock for one page at a time.
type backend struct{ d *daemon }

// paged yields a listing. begin runs under the lock, as does each call of its pager.
func paged[Row any](ctx context.Context, d *daemon, begin func() router.Pager[Row]) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		var next router.Pager[Row]
		var rows []Row
		for more := true; more; {
			err := d.ask(ctx, func() {
				if next == nil {
					next = begin()
				}
				rows, more = next()
			})
			if err != nil {
				<-ctx.Done() // which tells the server that the listing is not whole
				return
			}
			for _, row := range rows {
				if !yield(row) {
					return
				}
			}
		}
	}
}

// whole yields a listing that is small enough for one page.
func whole[Row any](ctx context.Context, d *daemon, list func() []Row) iter.Seq[Row] {
	return paged(ctx, d, func() router.Pager[Row] {
		return func() ([]Row, bool) { return list(), false }
	})
}

func (b backend) Interfaces(ctx context.Context, f api.Filter) iter.Seq[api.Interface] {
	return whole(ctx, b.d, func() []api.Interface { return b.d.router.Interfaces(f) })
}

func (b backend) Neighbors(ctx context.Context, f api.Filter) iter.Seq[api.Neighbor] {
	return whole(ctx, b.d, func() []api.Neighbor { return b.d.router.Neighbors(f) })
}

func (b backend) Groups(ctx context.Context, f api.Filter) iter.Seq[api.Group] {
	return paged(ctx, b.d, func() router.Pager[api.Group] { return b.d.router.Groups(f) })
}

func (b backend) Routes(ctx context.Context, f api.Filter) iter.Seq[api.Route] {
	return paged(ctx, b.d, func() router.Pager[api.Route] { return b.d.router.Routes(f) })
}

func (b backend) RPs(ctx context.Context, f api.Filter) iter.Seq[api.RP] {
	return paged(ctx, b.d, func() router.Pager[api.RP] { return b.d.router.RPs(f) })
}

func (b backend) BSRs(ctx context.Context, _ api.Filter) iter.Seq[api.BSR] {
	return whole(ctx, b.d, func() []api.BSR { return b.d.router.BSRs() })
}

func (b backend) Counters(ctx context.Context, f api.Filter) iter.Seq[api.Counter] {
	return whole(ctx, b.d, func() []api.Counter {
		b.d.countKernelDrops()
		return b.d.router.Counters(f)
	})
}

func (b backend) RPF(ctx context.Context, addr netip.Addr) (row api.RPF, err error) {
	failed := b.d.ask(ctx, func() { row, err = b.d.router.RPF(addr) })
	return row, cmp.Or(failed, err)
}

func (b backend) Config(ctx context.Context) (string, error) {
	var cfg *config.Config
	if err := b.d.ask(ctx, func() { cfg = b.d.cfg }); err != nil {
		return "", err
	}
	return cfg.Effective(), nil
}

func (b backend) Status(ctx context.Context) (s api.Status, err error) {
	err = b.d.ask(ctx, func() { s = b.d.status() })
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	s.Version, s.Uptime = b.d.Version, api.SecondsOf(time.Since(b.d.started))
	s.Goroutines, s.HeapBytes = runtime.NumGoroutine(), heap[0].Value.Uint64()
	return s, err
}

func (b backend) SetLogLevel(level string) error { return b.d.log.SetLevel(level) }
