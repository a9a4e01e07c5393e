package config

import (
	"errors"
	"fmt"
	"regexp"

	"pimd/internal/base/tomlfile"
)

// Load reads a file. The error has a line for each mistake in it. The
// interfaces, names or globs, are added with default settings unless the file covers them.
func Load(path string, interfaces ...string) (c *Config, warnings []string, err error) {
	data, err := tomlfile.Read(path)
	if err != nil {
		return nil, nil, err
	}
	return Parse(path, data, interfaces...)
}

// Parse is Load for a file that has been read. Messages call it name.
func Parse(name string, data []byte, interfaces ...string) (c *Config, warnings []string, err error) {
	c = Default()
	doc := checker{tomlfile.Decode(name, data, c.keys()), c}
	// The document knows keys by address, and adding an interface moves the others.
	doc.interfaces()
	for _, name := range interfaces {
		if err := checkDevicePattern(name); err != nil {
			return nil, nil, fmt.Errorf("interface %q: %w", name, err)
		}
		if advice := misspelt(name); advice != "" {
			doc.Warnf(&name, "interface %q probably matches none: %s", name, advice)
		}
		if c.Interface(name) == nil {
			c.Interfaces = append(c.Interfaces, DefaultInterface(name))
		}
	}
	doc.router()
	if warnings, err = doc.Result(); err != nil {
		return nil, warnings, err
	}
	return c, warnings, nil
}

// Effective returns TOML that gives c, with every default written out.
func (c *Config) Effective() string { return tomlfile.Encode(c.keys()) }

var position = regexp.MustCompile(`(?m)^config:\d+:\d+`)

// Validate holds a Config that a program has built or changed to the rules of a
// file. The error has a line for each mistake, and names it by its key.
func (c *Config) Validate() error {
	if c == nil {
		return errors.New("config: none given")
	}
	read, _, err := Parse("config", []byte(c.Effective()))
	if err != nil {
		return errors.New(position.ReplaceAllString(err.Error(), "config"))
	}
	// A zero is not written out, and reading drops what is repeated.
	if keys := tomlfile.Changed(c.keys(), read.keys()); len(keys) > 0 {
		return fmt.Errorf("config: %s: has a zero or repeated value that no file can give", keys[0])
	}
	return nil
}
