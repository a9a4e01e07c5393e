// Package server offers a daemon's api.Backend on its control socket.
package server

import (
	"context"
	"io"
	"iter"

	"pimd/internal/api"
	"pimd/internal/service/control"
)

// Listen serves backend at path. Close ends the contexts of the calls that are
// running, and waits for them.
func Listen(path string, backend api.Backend) (io.Closer, error) {
	server, err := control.Listen(path, map[string]control.Handler{
		api.CommandInterfaces: control.List(backend.Interfaces),
		api.CommandNeighbors:  control.List(backend.Neighbors),
		api.CommandGroups:     control.List(backend.Groups),
		api.CommandRoutes:     control.List(backend.Routes),
		api.CommandRPs:        control.List(backend.RPs),
		api.CommandBSRs:       control.List(backend.BSRs),
		api.CommandBFD:        control.List(backend.BFDSessions),
		api.CommandCounters:   control.List(backend.Counters),
		api.CommandWatch:      control.Follow(backend.Watch),
		api.CommandRPF:        control.Call(backend.RPF),
		api.CommandConfig: control.Call(func(ctx context.Context, _ control.None) (string, error) {
			return backend.Config(ctx)
		}),
		api.CommandClear: control.Call(backend.Clear),
		api.CommandWhy: control.List(func(ctx context.Context, q api.Question) iter.Seq[api.Step] {
			return backend.Why(ctx, q.Group, q.Source)
		}),
		api.CommandTrace: control.Call(func(ctx context.Context, q api.Question) (api.Trace, error) {
			return backend.Trace(ctx, q.Group, q.Source)
		}),
		api.CommandStatus: control.Call(func(ctx context.Context, _ control.None) (api.Status, error) {
			return backend.Status(ctx)
		}),
		api.CommandReload: control.Call(func(ctx context.Context, _ control.None) ([]string, error) {
			return backend.Reload(ctx)
		}),
		api.CommandLogLevel: control.Call(func(_ context.Context, level string) (control.None, error) {
			return control.None{}, backend.SetLogLevel(level)
		}),
	})
	if err != nil {
		return nil, err
	}
	return server, nil
}
