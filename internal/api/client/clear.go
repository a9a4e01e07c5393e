package client

import (
	"context"

	"pimd/internal/api"
	"pimd/internal/service/control"
)

// Clear removes state, which the daemon then learns again.
func (c *Client) Clear(ctx context.Context, what api.Clearing) (api.Cleared, error) {
	patient := c.socket
	patient.Timeout *= 20 // the answer comes at the end, and a million routes take half a minute
	return control.One[api.Cleared](ctx, patient, api.CommandClear, what)
}
