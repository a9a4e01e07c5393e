package config

import (
	"strings"
	"testing"
)

func TestBFDKeys(t *testing.T) {
	for text, want := range map[string]string{
		"bfd = true\nbfd_interval = '9ms'": `from "10ms" to "10s"`,
		"bfd = true\nbfd_multiplier = 0":   "from 1 to 255",
		"bfd = true\nbfd_multiplier = 256": "from 1 to 255",
		"bfd = true\nbfd_multiplier = 1":   "a single lost packet",
		"bfd_interval = '100ms'":           "without bfd = true",
		"bfd = true\npassive = true":       "with passive = true",
	} {
		_, warnings, err := Parse("f", []byte(eth0+text))
		if err != nil {
			warnings = []string{err.Error()}
		}
		if len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%q gives %q, want %q", text, warnings, want)
		}
	}
}
