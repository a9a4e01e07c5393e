// Package apitest has an api.Backend with fixed answers, for testing its users.
package apitest

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"sync"

	"pimd/internal/api"
)

// Backend answers from its fields, and notes what it was asked.
type Backend struct {
	InterfaceRows []api.Interface
	NeighborRows  []api.Neighbor
	GroupRows     []api.Group
	RouteRows     []api.Route
	RPRows        []api.RP
	BSRRows       []api.BSR
	BFDRows       []api.BFDSession
	CounterRows   []api.Counter
	Path          api.RPF
	TOML          string
	Steps         []api.Step
	Traced        api.Trace
	Events        []api.Event
	Summary       api.Status
	Warnings      []string
	Err           error // from the methods that can fail

	mu    sync.Mutex
	asked string
}

// Asked returns the arguments of the last call that had any.
func (b *Backend) Asked() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.asked
}

func (b *Backend) note(args ...any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.asked = fmt.Sprint(args...)
}

func list[R any](b *Backend, f api.Filter, rows []R) iter.Seq[R] {
	b.note(f)
	return slices.Values(rows)
}

// Interfaces yields InterfaceRows.
func (b *Backend) Interfaces(_ context.Context, f api.Filter) iter.Seq[api.Interface] {
	return list(b, f, b.InterfaceRows)
}

// Neighbors yields NeighborRows.
func (b *Backend) Neighbors(_ context.Context, f api.Filter) iter.Seq[api.Neighbor] {
	return list(b, f, b.NeighborRows)
}

// Groups yields GroupRows.
func (b *Backend) Groups(_ context.Context, f api.Filter) iter.Seq[api.Group] {
	return list(b, f, b.GroupRows)
}

// Routes yields RouteRows.
func (b *Backend) Routes(_ context.Context, f api.Filter) iter.Seq[api.Route] {
	return list(b, f, b.RouteRows)
}

// RPs yields RPRows.
func (b *Backend) RPs(_ context.Context, f api.Filter) iter.Seq[api.RP] {
	return list(b, f, b.RPRows)
}

// BSRs yields BSRRows.
func (b *Backend) BSRs(_ context.Context, f api.Filter) iter.Seq[api.BSR] {
	return list(b, f, b.BSRRows)
}

// BFDSessions yields BFDRows.
func (b *Backend) BFDSessions(_ context.Context, f api.Filter) iter.Seq[api.BFDSession] {
	return list(b, f, b.BFDRows)
}

// Counters yields CounterRows.
func (b *Backend) Counters(_ context.Context, f api.Filter) iter.Seq[api.Counter] {
	return list(b, f, b.CounterRows)
}

// Watch yields Events, and then waits for ctx as a daemon would.
func (b *Backend) Watch(ctx context.Context, f api.Filter) iter.Seq[api.Event] {
	return func(yield func(api.Event) bool) {
		for event := range list(b, f, b.Events) {
			if !yield(event) {
				return
			}
		}
		<-ctx.Done()
	}
}

// RPF returns Path.
func (b *Backend) RPF(_ context.Context, addr netip.Addr) (api.RPF, error) {
	b.note(addr)
	return b.Path, b.Err
}

// Config returns TOML.
func (b *Backend) Config(context.Context) (string, error) { return b.TOML, b.Err }

// Why yields Steps.
func (b *Backend) Why(_ context.Context, group, source netip.Addr) iter.Seq[api.Step] {
	b.note(group, source)
	return slices.Values(b.Steps)
}

// Trace returns Traced.
func (b *Backend) Trace(_ context.Context, group, source netip.Addr) (api.Trace, error) {
	b.note(group, source)
	return b.Traced, b.Err
}

// Status returns Summary.
func (b *Backend) Status(context.Context) (api.Status, error) { return b.Summary, b.Err }

// Reload returns Warnings.
func (b *Backend) Reload(context.Context) ([]string, error) { return b.Warnings, b.Err }

// SetLogLevel notes the level.
func (b *Backend) SetLogLevel(level string) error {
	b.note(level)
	return b.Err
}

// Clear notes what it was asked.
func (b *Backend) Clear(_ context.Context, c api.Clearing) (api.Cleared, error) {
	b.note(c)
	return api.Cleared{Table: c.Table}, b.Err
}
