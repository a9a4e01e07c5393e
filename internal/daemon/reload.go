package daemon

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/service/systemd"
	"pimd/mroute/bpf"
)

// reload applies what Source.Load returned, whole or not at all.
func (d *daemon) reload(cfg *config.Config, warnings []string, err error) ([]string, error) {
	d.tell(systemd.Reloading())
	defer func() { d.tell(systemd.Ready()) }()
	if err == nil {
		err = d.apply(cfg)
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
	if plane, ok := d.plane.(*bpf.Plane); ok {
		d.check(planeFailed, plane.SetLapse(cfg.Restart.Lapse), report.About{})
	}
	d.cfg = cfg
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
