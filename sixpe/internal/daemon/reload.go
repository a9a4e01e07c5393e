package daemon

import (
	"context"
	"errors"
	"net/netip"

	"go.uber.org/zap"

	"pimd/internal/service/systemd"
	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/plan"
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
	d.config, d.mustRead = c, true
	anchors := make(map[netip.Prefix]plan.Anchor, len(c.Islands))
	for _, island := range c.Islands {
		anchors[island] = d.anchors[island]
	}
	d.anchors = anchors
	d.planner.Configure(c.Plan())
	d.fib.Configure(c.Label, c.Multicast.Table)
	d.bfd.Configure(c.BFD())
	err := errors.Join(d.log.SetLevel(c.Log.Level), d.speaker.Configure(ctx, c))
	d.settle(ctx)
	return errors.Join(err, d.speaker.Connect(ctx))
}
