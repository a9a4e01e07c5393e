package daemon

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pimd/config"
)

const eth0 = "[[interface]]\nname = 'eth0'\n"

func mustParse(t *testing.T, text string) *config.Config {
	c, _, err := config.Parse("test.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestRestartNeeded(t *testing.T) {
	after := mustParse(t, `
		dataplane = "bpf"
		control_socket = "/x"
		vrf = "blue"
		log = { level = "debug", format = "json" }
		metrics.listen = "[::1]:1"
		rpf.table = 6
		`+eth0)
	if got := restartNeeded(config.Default(), after); !slices.Equal(got, []string{"dataplane", "control_socket", "vrf", "log.format", "metrics.listen"}) {
		t.Errorf("got %v", got)
	}
	if got := restartNeeded(config.Default(), mustParse(t, eth0)); len(got) > 0 {
		t.Errorf("got %v for a new interface", got)
	}
}

func TestSource(t *testing.T) {
	dir := t.TempDir()
	absent, empty, glob := filepath.Join(dir, "absent"), filepath.Join(dir, "empty"), filepath.Join(dir, "glob")
	for path, text := range map[string]string{empty: "", glob: "[[interface]]\nname = 'eth*'\npassive = true"} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for want, s := range map[string]Source{
		"name a file with --config": {},
		"no such file":              {File: absent, Interfaces: []string{"eth0"}},
		"names no interface":        {File: empty},
		"longer than":               {Interfaces: []string{"sixteen-letters-"}},
	} {
		if _, _, err := s.load(absent); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", s, err, want)
		}
	}

	s := Source{Interfaces: []string{"eth0", "wg0", "wg0"}}
	c, _, err := s.load(absent)
	if err != nil || !reflect.DeepEqual(c.Interfaces, []config.Interface{config.DefaultInterface("eth0"), config.DefaultInterface("wg0")}) {
		t.Errorf("without a file: %+v, %v", c, err)
	}
	c, _, err = s.load(glob)
	if err != nil || !c.Interface("eth0").Passive || c.Interface("wg0") == nil {
		t.Errorf("-i must add to the default file, and override none of it: %+v, %v", c, err)
	}
}

func TestUpstreamFlag(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pimd.toml")
	if err := os.WriteFile(file, []byte("[[interface]]\nname = '*'\n[[interface]]\nname = 'tv'\nboundary_scope = 5"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, _, err := Source{File: file, Upstreams: []string{"wan", "tv"}}.Load()
	if err != nil {
		t.Fatal(err)
	}
	if wan, tv, lan := c.Interface("wan"), c.Interface("tv"), c.Interface("lan"); !wan.MLDProxy || wan.PIM || !tv.MLDProxy || tv.BoundaryScope != 5 || lan.MLDProxy {
		t.Errorf("%+v", c.Interfaces)
	}
	if _, _, err := (Source{File: file, Upstreams: []string{"a b"}}).Load(); err == nil || !strings.Contains(err.Error(), "--upstream") {
		t.Errorf("a bad name: %v", err)
	}
}
