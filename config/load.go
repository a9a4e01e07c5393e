package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"pimd/internal/base/tomlfile"
)

// Load reads a file. The error has a line for each mistake in it.
func Load(path string) (c *Config, warnings []string, err error) {
	data, err := tomlfile.Read(path)
	if err != nil {
		return nil, nil, err
	}
	return Parse(path, data)
}

// Parse is Load for a file that has been read. Messages call it name.
func Parse(name string, data []byte) (c *Config, warnings []string, err error) {
	return parse(name, data, nil)
}

func parse(name string, data []byte, moreInterfaces []string) (*Config, []string, error) {
	c := Default()
	doc := checker{tomlfile.Decode(name, data, c.keys()), c}
	// The document knows keys by address, and adding an interface moves the others.
	doc.interfaces()
	for _, name := range moreInterfaces {
		if c.Interface(name) == nil {
			c.Interfaces = append(c.Interfaces, DefaultInterface(name))
		}
	}
	doc.router()
	warnings, err := doc.Result()
	if err != nil {
		return nil, warnings, err
	}
	return c, warnings, nil
}

// Source is what `pimd run` was given. A reload reads it again.
type Source struct {
	File       string   // empty for DefaultFile, which need not exist if there are Interfaces
	Interfaces []string // names or globs, added with default settings unless the file covers them
}

// Load returns a config that names at least one interface.
func (s Source) Load() (c *Config, warnings []string, err error) { return s.load(DefaultFile) }

func (s Source) load(defaultFile string) (*Config, []string, error) {
	for _, name := range s.Interfaces {
		if err := checkDevicePattern(name); err != nil {
			return nil, nil, fmt.Errorf("-i %q: %w", name, err)
		}
	}
	path := cmp.Or(s.File, defaultFile)
	data, err := tomlfile.Read(path)
	switch optional := s.File == "" && errors.Is(err, fs.ErrNotExist); {
	case optional && len(s.Interfaces) == 0:
		return nil, nil, fmt.Errorf("%s does not exist; name a file with --config, or interfaces with -i", path)
	case err != nil && !optional:
		return nil, nil, err
	}
	c, warnings, err := parse(path, data, s.Interfaces)
	if err == nil && len(c.Interfaces) == 0 {
		return nil, warnings, fmt.Errorf("%s names no interface; add an [[interface]] table, or use -i", path)
	}
	return c, warnings, err
}

// Effective returns TOML that gives c, with every default written out.
func (c *Config) Effective() string { return tomlfile.Encode(c.keys()) }

var restartKeys = []string{"dataplane", "control_socket", "vrf", "log.format", "metrics.listen"}

// RestartNeeded names the changed keys that a reload cannot apply.
func RestartNeeded(before, after *Config) []string {
	return slices.DeleteFunc(tomlfile.Changed(before.keys(), after.keys()), func(key string) bool {
		return !slices.Contains(restartKeys, key)
	})
}
