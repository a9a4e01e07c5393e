package daemon

import (
	"context"

	"go.uber.org/zap"

	"pimd/internal/api"
	"pimd/internal/router"
)

// Clear takes the lock for one page at a time. It goes on if the client leaves, or state would be left unasked for.
func (b backend) Clear(ctx context.Context, c api.Clearing) (api.Cleared, error) {
	d, result := b.d, api.Cleared{Table: c.Table}
	var next router.Clearer
	var refusal error
	if err := d.ask(ctx, func() {
		d.countKernelDrops()
		next, refusal = d.router.Clear(c)
	}); err != nil {
		return result, err
	}
	if refusal != nil {
		return result, refusal
	}
	for more := true; more; {
		var rows int
		if !d.withLock(func() { d.step(func() { rows, more = next() }) }) {
			return result, errStopping
		}
		result.Rows += rows
	}
	d.log.Info("cleared", zap.String("table", string(c.Table)), zap.Int("rows", result.Rows))
	return result, nil
}
