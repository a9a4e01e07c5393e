package config

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pimd/internal/base/tomlfile"
)

func readFile(t testing.TB, path string) string {
	data, err := os.ReadFile("../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// switchedOn is the shipped file with the # taken from before each key and table.
func switchedOn(t testing.TB) string {
	return regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(readFile(t, "packaging/pimd.toml"), "$1")
}

func TestShippedFileSetsNothing(t *testing.T) {
	c, warnings, err := Load("../packaging/pimd.toml")
	if err != nil || warnings != nil || !reflect.DeepEqual(c, Default()) {
		t.Errorf("got %+v, %q, %v", c, warnings, err)
	}
}

func TestShippedFileHasEveryKey(t *testing.T) {
	c := Default()
	fields := c.keys()
	doc := tomlfile.Decode("f", []byte(switchedOn(t)), fields)
	var walk func(path string, v reflect.Value)
	walk = func(path string, v reflect.Value) {
		isTable := func(t reflect.Type) bool {
			return t.Kind() == reflect.Struct && t.Field(0).IsExported()
		}
		switch {
		case isTable(v.Type()):
			for i := range v.NumField() {
				walk(path+"."+v.Type().Field(i).Name, v.Field(i))
			}
		case !doc.Has(v.Addr().Interface()):
			t.Errorf("nothing in the file sets %s", path)
		case v.Kind() == reflect.Slice && isTable(v.Type().Elem()):
			walk(path, v.Index(0))
		}
	}
	walk("Config", reflect.ValueOf(c).Elem())
}

func TestShippedFileShowsTheDefaults(t *testing.T) {
	shown := mustParse(t, switchedOn(t)).Effective()
	for line := range strings.Lines(mustParse(t, "[[interface]]\nname = 'eth*'").Effective()) {
		// The file turns these on, since other keys have no effect without them.
		if !strings.Contains(shown, line) && line != "enabled = false\n" && line != "bfd = false\n" {
			t.Errorf("the file lacks the default %s", line)
		}
	}
}

func TestManual(t *testing.T) {
	manual := readFile(t, "docs/configuration.md")
	for _, example := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(manual, -1) {
		mustParse(t, example[1])
	}
	rows := map[string]string{} // by dotted key
	for section := range strings.SplitSeq(manual, "\n## ") {
		title, _, _ := strings.Cut(section, "\n")
		table := strings.TrimPrefix(strings.Trim(title, "`[]")+".", "Top level.")
		for _, row := range regexp.MustCompile("(?m)^\\| (`[a-z][^|]*) \\| (.*)").FindAllStringSubmatch(section, -1) {
			for key := range strings.SplitSeq(row[1], ", ") {
				rows[table+strings.Trim(key, "`")] = row[2]
			}
		}
	}
	for _, key := range tomlfile.Keys(Default().keys()) {
		row, ok := rows[key]
		if !ok && !strings.Contains(key, ".static_joins.") {
			t.Errorf("%s is not described", key)
		}
		if strings.Contains(row, "*Restart*") != slices.Contains([]string{"dataplane", "strict_firewall", "control_socket", "vrf", "log.format", "metrics.listen"}, key) {
			t.Errorf("%s is wrongly marked for restart", key)
		}
	}
	table := ""
	for line := range strings.Lines(mustParse(t, eth0).Effective()) {
		key, value, isKey := strings.Cut(strings.TrimSpace(line), " = ")
		if !isKey {
			table = strings.Trim(key, "[]") + "."
		} else if row := rows[table+key]; key != "name" && !strings.HasPrefix(row, "`"+value+"`") {
			t.Errorf("the default of %s is %s, not %s", table+key, value, row)
		}
	}
}

func FuzzEffectiveReadsBack(f *testing.F) {
	f.Add([]byte(switchedOn(f)))
	f.Add([]byte(eth0 + "query_interval = '1001ms'\nmld_groups = []\n[timers]\nregister_suppression = '1s'"))
	f.Add([]byte(`control_socket = "/a\u0007\"\\"` + "\nrp.addresses = []\nspt.groups = ['!ff0x::1']"))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, _, err := Parse("f", data)
		if err != nil {
			return
		}
		if again, _, err := Parse("effective", []byte(c.Effective())); err != nil || !reflect.DeepEqual(c, again) {
			t.Fatalf("%v; this does not read back:\n%s", err, c.Effective())
		}
	})
}
