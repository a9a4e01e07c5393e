package client

import (
	"context"
	"net/netip"

	"pimd/internal/api"
	"pimd/internal/service/control"
)

// Trace follows a stream toward its source, which may be the zero Addr. It takes a second or more.
func (c *Client) Trace(ctx context.Context, group, source netip.Addr) (api.Trace, error) {
	patient := c.socket
	patient.Timeout *= 4 // for hops that do not answer
	return control.One[api.Trace](ctx, patient, api.CommandTrace, api.Question{Group: group, Source: source})
}
