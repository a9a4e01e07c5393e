package daemon

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"pimd/config"
	"pimd/internal/service/systemd"
)

// Reload does not wait beyond ctx, or a file that hangs would keep the daemon from ending.
func (b backend) Reload(ctx context.Context) ([]string, error) {
	var warnings []string
	done := make(chan error, 1)
	go func() {
		var err error
		warnings, err = b.d.reload()
		done <- err
	}()
	select {
	case err := <-done:
		return warnings, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (d *daemon) reloadAt(ctx context.Context, hangups <-chan struct{}) {
	for {
		select {
		case <-hangups:
			_, _ = d.reload() // it has logged the outcome
		case <-ctx.Done():
			return
		}
	}
}

// reload applies the config, whole or not at all. The file and systemd may
// keep it waiting, so it takes the lock only for the change itself.
func (d *daemon) reload() ([]string, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	d.tell(systemd.Reloading())
	defer func() { d.tell(systemd.Ready()) }()
	cfg, warnings, err := d.Source.Load()
	if err == nil {
		d.makeRoom(cfg)
		if !d.withLock(func() { err = d.apply(cfg) }) {
			return nil, errStopping
		}
	}
	if err != nil {
		d.log.Error("reload failed; the old config stays", zap.Error(err))
		return nil, err
	}
	d.warn(warnings)
	d.log.Info("reloaded")
	return warnings, nil
}

func (d *daemon) apply(cfg *config.Config) (err error) {
	if keys := restartNeeded(d.cfg, cfg); len(keys) > 0 {
		return fmt.Errorf("a change of %s needs a restart; nothing was applied", strings.Join(keys, ", "))
	}
	if err := d.net.SetRPF(cfg.RPF); err != nil {
		return err
	}
	if cfg.Log.Level != d.cfg.Log.Level { // else a level set at run time stays
		if err := d.log.SetLevel(cfg.Log.Level); err != nil {
			return err
		}
	}
	d.cfg = cfg
	d.configurePlane(0)
	d.configureSockets()
	d.housekeepingDue = min(d.housekeepingDue, d.now().Add(housekeepingInterval(cfg)))
	d.step(func() {
		err = d.router.Configure(cfg)
		for _, index := range slices.Sorted(maps.Keys(d.links)) {
			d.setLink(d.links[index].Link)
		}
	})
	d.watchNeighbors()
	return err
}
