package daemon

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"pimd/internal/service/systemd"
	"pimd/sixpe/internal/config"
)

// reload changes nothing unless the whole file is good.
func (d *daemon) reload(ctx context.Context) {
	d.notify(systemd.Reloading)
	defer d.notify(systemd.Ready)
	next, warnings, err := config.Load(d.file)
	if err == nil {
		err = errors.Join(d.config.CheckReload(next), d.kernel.Check(next.Label))
	}
	if err != nil {
		d.log.Error("not reloaded; the old config stays", zap.Error(err))
		return
	}
	d.warn(warnings)
	if err := d.configure(ctx, next); err != nil {
		d.log.Error("reloaded in part", zap.Error(err))
		return
	}
	d.log.Info("reloaded")
}

func (d *daemon) configure(ctx context.Context, c *config.Config) error {
	d.config, d.stale = c, true
	d.planner.Configure(c.Plan())
	d.fib.Configure(c.Label, c.Multicast.Table)
	err := errors.Join(d.log.SetLevel(c.Log.Level), d.speaker.Configure(ctx, c))
	d.settle()
	return err
}
