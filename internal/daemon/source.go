package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"pimd/config"
)

// Source is what `pimd run` was given. A reload reads it again.
type Source struct {
	File       string   // empty for config.DefaultFile, which need not exist if there are Interfaces
	Interfaces []string // names or globs, added with default settings unless the file covers them
}

// Load returns a config that names at least one interface.
func (s Source) Load() (c *config.Config, warnings []string, err error) {
	return s.load(config.DefaultFile)
}

func (s Source) load(defaultFile string) (*config.Config, []string, error) {
	path := cmp.Or(s.File, defaultFile)
	c, warnings, err := config.Load(path, s.Interfaces...)
	switch optional := s.File == "" && errors.Is(err, fs.ErrNotExist); {
	case optional && len(s.Interfaces) == 0:
		return nil, nil, fmt.Errorf("%s does not exist; name a file with --config, or interfaces with -i", path)
	case optional:
		return config.Parse(path, nil, s.Interfaces...)
	case err == nil && len(c.Interfaces) == 0:
		return nil, warnings, fmt.Errorf("%s names no interface; add an [[interface]] table, or use -i", path)
	}
	return c, warnings, err
}

// restartNeeded names the changed keys that a reload cannot apply.
func restartNeeded(before, after *config.Config) (keys []string) {
	add := func(key string, changed bool) {
		if changed {
			keys = append(keys, key)
		}
	}
	add("dataplane", before.Dataplane != after.Dataplane)
	add("strict_firewall", before.StrictFirewall != after.StrictFirewall)
	add("control_socket", before.ControlSocket != after.ControlSocket)
	add("vrf", before.VRF != after.VRF)
	add("log.format", before.Log.Format != after.Log.Format)
	add("metrics.listen", before.Metrics.Listen != after.Metrics.Listen)
	return keys
}
