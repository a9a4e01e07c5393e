// Package client asks a running pimd over its control socket.
package client

import (
	"context"
	"iter"
	"net/netip"

	"pimd/internal/api"
	"pimd/internal/service/control"
)

// Client has the methods of api.Backend. A listing that fails or is cut short
// ends with an error.
type Client struct{ socket control.Client }

// New returns a client of the daemon at path. It connects anew for each call.
func New(path string) *Client {
	return &Client{control.Client{Path: path, Timeout: control.DefaultTimeout}}
}

// Collect reads a whole listing.
func Collect[R any](rows iter.Seq2[R, error]) ([]R, error) {
	var all []R
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, nil
}

// Interfaces lists the configured interfaces.
func (c *Client) Interfaces(ctx context.Context, f api.Filter) iter.Seq2[api.Interface, error] {
	return control.Rows[api.Interface](ctx, c.socket, api.CommandInterfaces, f)
}

// Neighbors lists the PIM neighbors.
func (c *Client) Neighbors(ctx context.Context, f api.Filter) iter.Seq2[api.Neighbor, error] {
	return control.Rows[api.Neighbor](ctx, c.socket, api.CommandNeighbors, f)
}

// Groups lists what hosts have joined.
func (c *Client) Groups(ctx context.Context, f api.Filter) iter.Seq2[api.Group, error] {
	return control.Rows[api.Group](ctx, c.socket, api.CommandGroups, f)
}

// Routes lists the (*,G) and (S,G) routes.
func (c *Client) Routes(ctx context.Context, f api.Filter) iter.Seq2[api.Route, error] {
	return control.Rows[api.Route](ctx, c.socket, api.CommandRoutes, f)
}

// RPs lists the mappings, and the embedded RPs in use.
func (c *Client) RPs(ctx context.Context, f api.Filter) iter.Seq2[api.RP, error] {
	return control.Rows[api.RP](ctx, c.socket, api.CommandRPs, f)
}

// BSRs lists the scope zones.
func (c *Client) BSRs(ctx context.Context, f api.Filter) iter.Seq2[api.BSR, error] {
	return control.Rows[api.BSR](ctx, c.socket, api.CommandBSRs, f)
}

// BFDSessions lists the BFD sessions.
func (c *Client) BFDSessions(ctx context.Context, f api.Filter) iter.Seq2[api.BFDSession, error] {
	return control.Rows[api.BFDSession](ctx, c.socket, api.CommandBFD, f)
}

// Counters lists the counters.
func (c *Client) Counters(ctx context.Context, f api.Filter) iter.Seq2[api.Counter, error] {
	return control.Rows[api.Counter](ctx, c.socket, api.CommandCounters, f)
}

// RPF describes the reverse path to an address, or to a group's RP.
func (c *Client) RPF(ctx context.Context, addr netip.Addr) (api.RPF, error) {
	return control.One[api.RPF](ctx, c.socket, api.CommandRPF, addr)
}

// Config returns the running config as TOML.
func (c *Client) Config(ctx context.Context) (string, error) {
	return control.One[string](ctx, c.socket, api.CommandConfig, control.None{})
}

// Why walks the router's part of a stream's path. source may be the zero Addr.
func (c *Client) Why(ctx context.Context, group, source netip.Addr) iter.Seq2[api.Step, error] {
	return control.Rows[api.Step](ctx, c.socket, api.CommandWhy, api.Question{Group: group, Source: source})
}

// Watch yields events until ctx ends or the daemon stops.
func (c *Client) Watch(ctx context.Context, f api.Filter) iter.Seq2[api.Event, error] {
	return control.Rows[api.Event](ctx, control.Client{Path: c.socket.Path}, api.CommandWatch, f)
}

// Status sums up the daemon.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return control.One[api.Status](ctx, c.socket, api.CommandStatus, control.None{})
}

// Reload returns the file's warnings, or why the old config stays.
func (c *Client) Reload(ctx context.Context) (warnings []string, err error) {
	return control.One[[]string](ctx, c.socket, api.CommandReload, control.None{})
}

// SetLogLevel changes the level of the daemon's log.
func (c *Client) SetLogLevel(ctx context.Context, level string) error {
	_, err := control.One[control.None](ctx, c.socket, api.CommandLogLevel, level)
	return err
}
