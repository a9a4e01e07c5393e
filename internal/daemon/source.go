package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"pimd/config"
)

// Source is what `pimd run` was given. A reload reads it again.
type Source struct {
	File       string   // empty for config.DefaultFile, which need not exist if there are Interfaces
	Interfaces []string // names or globs, added with default settings unless the file covers them
	Upstreams  []string // names or globs that get mld_proxy, whatever the file says
}

// Load returns a config that names at least one interface.
func (s Source) Load() (c *config.Config, warnings []string, err error) {
	if c, warnings, err = s.load(config.DefaultFile); err != nil || len(s.Upstreams) == 0 {
		return c, warnings, err
	}
	for _, name := range s.Upstreams {
		at := slices.IndexFunc(c.Interfaces, func(i config.Interface) bool { return i.Name == name })
		if at < 0 { // the first glob that matches wins
			at, c.Interfaces = 0, slices.Insert(c.Interfaces, 0, config.DefaultInterface(name))
		}
		i := &c.Interfaces[at]
		i.MLDProxy, i.PIM, i.MLD, i.MRD = true, false, false, false
	}
	if err := c.Validate(); err != nil {
		return nil, warnings, fmt.Errorf("--upstream: %w", err)
	}
	return c, warnings, nil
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
