package config

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"pimd/internal/base/tomlfile"
)

const (
	head     = "as = 65000\nrouter_id = '198.51.100.1'\n"
	internal = "[[peer]]\naddress = '198.51.100.2'\nas = 65000\n"
	external = "[[peer]]\naddress = '192.0.2.2'\nas = 65001\n"
)

func parse(t *testing.T, text string) *Config {
	t.Helper()
	c, warnings, err := Parse("test.toml", []byte(text))
	if err != nil || len(warnings) > 0 {
		t.Fatal(warnings, err)
	}
	return c
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestOneMistakeMakesOneError(t *testing.T) {
	for text, want := range map[string]string{
		"router_id = '198.51.100.1'\n" + internal:             "as",
		"as = 0\nrouter_id = '198.51.100.1'\n" + internal:     "test.toml:1:",
		"as = 1\nrouter_id = '2001:db8::1'":                   "router_id",
		"as = 1\nrouter_id = '0.0.0.0'":                       "routable unicast",
		head + "island = []":                                  "islands",
		head + "islands = ['10.0.0.0/8']":                     "islands",
		head + "islands = ['ff0e::/16']":                      "not routable",
		head + "label = 3":                                    "reserved",
		head + "label = 1048576":                              "1048575",
		head + "core_mtu = 1280":                              "1288",
		head + "redistribute = ['opsf']":                      "ospf",
		head + "redistribute = ['66']":                        "own routes",
		head + "[multicast]":                                  "table",
		head + "[multicast]\ntable = 254":                     "the kernel's",
		head + internal + internal:                            "a peer already",
		head + "[[peer]]\naddress = '198.51.100.1'\nas = 1":   "this router",
		head + "[[peer]]\naddress = 'pe2'\nas = 1":            "write it like",
		head + "[[peer]]\naddress = '2001:db8::'\nas = 65000": "over IPv4",
		head + internal + "local_address = '2001:db8::1'":     "same family",
		head + internal + "hold_time = '3500ms'":              "whole seconds",
		head + "restart_time = '2h'":                          "restart_time",
		head + internal + "import = ['10.0.0.0/8']":           "import",
		head + internal + "export = ['!ff0e::/16']":           "multicast",
		head + internal + "bfd_interval = '1ms'":              "10ms",
		head + internal + "bfd_multiplier = 0":                "255",
		head + internal + "multihop = true":                   "another AS",
		head + internal + "labeled = false":                   "without labels",
		head + external + "reflector_client = true":           "our own AS",
		head + external + "labeled = false":                   "needs next_hop",
		head + external + "next_hop = '2001:db8::1'":          "labeled = false",
		head + external + internal + "reflector_client=true":  "cannot also be",
	} {
		_, _, err := Parse("test.toml", []byte(text))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v, want one error with %q", text, err, want)
		}
	}
}

func TestErrorsKeepThePassword(t *testing.T) {
	_, _, err := Parse("test.toml", []byte(head+internal+"password = '"+strings.Repeat("secret", 14)+"'"))
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

func TestCheckReload(t *testing.T) {
	before := parse(t, head)
	if err := before.CheckReload(parse(t, head+"label = 100\nislands = ['2001:db8::/32']\n"+internal)); err != nil {
		t.Error(err)
	}
	err := before.CheckReload(parse(t, "as = 1\nrouter_id = '198.51.100.1'\nport = 1179"))
	if err == nil || err.Error() != "changing as, port takes a restart" {
		t.Errorf("got %v", err)
	}
}

func TestShippedFiles(t *testing.T) {
	reference := readFile(t, "../../../packaging/sixped.toml")
	parse(t, reference)
	parse(t, regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(reference, "$1"))
	examples, _ := filepath.Glob("../../../packaging/examples/sixped-*.toml")
	if len(examples) != 3 {
		t.Errorf("found examples %v, want three", examples)
	}
	for _, example := range examples {
		parse(t, readFile(t, example))
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	manual := readFile(t, "../../../docs/6pe.md")
	for _, key := range tomlfile.Keys(defaults().fields()) {
		if !strings.Contains(manual, "| `"+key+"` |") {
			t.Errorf("docs/6pe.md has no row for %s", key)
		}
	}
}
