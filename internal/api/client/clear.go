package client

import (
	"context"

	"pimd/internal/api"
	"pimd/internal/service/control"
)

// Clear removes state, which the daemon then learns again.
func (c *Client) Clear(ctx context.Context, what api.Clearing) (api.Cleared, error) {
	return control.One[api.Cleared](ctx, c.socket, api.CommandClear, what)
}
