package config

import "pimd/rpmap"

// RPMap returns a new group-to-RP chain, as yet without BSR entries.
func (c *Config) RPMap() *rpmap.Map {
	options := rpmap.Options{
		FFF0:           c.EmbeddedRP.FFF0,
		EmbeddedGroups: c.EmbeddedRP.Groups.Allows,
		EmbeddedRPs:    c.EmbeddedRP.RPs.Allows,
	}
	if c.SSM.Groups.IsSet() {
		options.SSM = c.SSM.Groups.Allows
	}
	for _, static := range c.StaticRPs {
		for _, groups := range static.Groups {
			options.Static = append(options.Static, rpmap.Entry{Groups: groups, RP: static.Address})
		}
	}
	return rpmap.New(options)
}
