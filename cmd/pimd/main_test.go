package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pimd/config"
	"pimd/test/must"
)

type result struct {
	status         int
	stdout, stderr string
}

func pimd(t *testing.T, args ...string) result {
	var stdout, stderr strings.Builder
	status := execute(t.Context(), args, &stdout, &stderr)
	return result{status, stdout.String(), stderr.String()}
}

func writeConfig(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "pimd.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestMistakes(t *testing.T) {
	t.Chdir(t.TempDir())
	for line, want := range map[string]string{
		"shwo":                             "Did you mean this?\n  show",
		"show":                             "Choose from interfaces, neighbors",
		"show naybors --json":              "Choose from",
		"show routes --grop x":             "see pimd show routes --help",
		"show routes ff05::1 ff05::2":      `unexpected argument "ff05::2"`,
		"show routes 239.1.1.1":            "IPv4 where IPv6 is needed",
		"show groups ff05:::1":             `"ff05:::1"`,
		"show r":                           "Choose from",
		"check a --config b":               "name the file once",
		"show routes --group 239.1.1.1":    "IPv4 where IPv6 is needed",
		"show routes --json --socket none": "no daemon is listening on none",
		"why":                              "usage: pimd why GROUP [SOURCE]",
		"why 2001:db8::1 2001:db8::2":      "not a multicast group",
		"rp ff05::/16":                     "a prefix, not a single address",
		"rp ff05::1 --config none":         "no such file",
		"check --config .":                 "is a directory",
		"group":                            "--rp ADDRESS",
		"group --rp 2001:db8::10":          "from 1 to f",
		"group --rp 2001:db8::1 --scope 2": "not one that is routed",
		"group --rp 2001:db8::1 --scope x": "want realm, admin",
		"send ff05::1 --hop-limit 0":       "above 0",
		"decode /dev/null":                 "/dev/null: not a pcap",
		"listen 2001:db8::1":               "not a multicast group",
		"check --config \x1b[2J":           `\u001b[2J`,
	} {
		if got := pimd(t, strings.Fields(line)...); got.status != 1 || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: got %+v, want %q", line, got, want)
		}
	}
}

func TestCheck(t *testing.T) {
	bad := writeConfig(t, "dataplan = 'bpf'\nrpf.table = 0")
	if got := pimd(t, "check", bad); got.status != 1 || got.stdout != "" ||
		!strings.HasPrefix(got.stderr, bad+":1:1: ") || !strings.Contains(got.stderr, "\n"+bad+":2:13: ") {
		t.Errorf("a bad file: %+v", got)
	}

	odd := pimd(t, "check", "--print", "-c", writeConfig(t, "bsr.priority = 7"))
	if odd.status != 0 || strings.Count(odd.stderr, "warning") != 2 || !strings.Contains(odd.stdout, "\npriority = 7\n") {
		t.Errorf("a file with warnings: %+v", odd)
	}
	if again := pimd(t, "check", "--print", "-c", writeConfig(t, odd.stdout)); again.stdout != odd.stdout {
		t.Errorf("the effective config does not read back: %+v", again)
	}
}

func TestRP(t *testing.T) {
	file := writeConfig(t, "[[static_rp]]\naddress = '2001:db8::1'")
	got := pimd(t, "rp", "-c", file, "--json", "FF7E:740:2001:db8:beef:feed:0:1234", "ff05::1", "ff3e::1")
	want := `[
  {"group":"ff7e:740:2001:db8:beef:feed:0:1234","scope":14,"rp":"2001:db8:beef:feed::7","origin":"embedded","range":"ff70::/12","embedded":{"riid":7,"plen":64,"prefix":"2001:0db8:beef:feed","group_id":4660}},
  {"group":"ff05::1","scope":5,"rp":"2001:db8::1","origin":"static","range":"ff00::/8"},
  {"group":"ff3e::1","scope":14,"origin":"none","code":"ssm","reason":"source-specific groups have no RP"}
]
`
	if got != (result{stdout: want}) {
		t.Errorf("got %+v", got)
	}
	got = pimd(t, "rp", "-c", file, "ff7e:741:2001:db8::1")
	for _, want := range []string{"| ff | 7     | e     | 0    | 7    | 41 = 65 | 2001:0db8:0000:0000 | 0000:0001 |", "none: ", "above 64"} {
		if !strings.Contains(got.stdout, want) {
			t.Errorf("no %q in\n%s", want, got.stdout)
		}
	}
}

func TestGroup(t *testing.T) {
	for flags, want := range map[string]string{
		"":                           "ff7e:740:2001:db8:beef:feed:0:1",
		"--scope site --id 0x1234":   "ff75:740:2001:db8:beef:feed:0:1234",
		"--scope 14 --id 65536":      "ff7e:740:2001:db8:beef:feed:1:0",
		"--scope E":                  "ff7e:740:2001:db8:beef:feed:0:1",
		"--scope organization-local": "ff78:740:2001:db8:beef:feed:0:1",
	} {
		if got := pimd(t, strings.Fields("group --rp 2001:db8:beef:feed::7 "+flags)...); got != (result{stdout: want + "\n"}) {
			t.Errorf("%s: got %+v, want %s", flags, got, want)
		}
	}
}

func TestWhatPackagesNeed(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "man8")
	if got := pimd(t, "man", dir); got.status != 0 {
		t.Fatalf("man: %+v", got)
	}
	if page, err := os.ReadFile(filepath.Join(dir, "pimd-show-routes.8")); err != nil || !strings.Contains(string(page), "--socket") {
		t.Errorf("got %v and\n%s", err, page)
	}
	page := string(must.Value(os.ReadFile(filepath.Join(dir, "pimd.8"))))
	for _, want := range []string{".SH FILES", config.DefaultFile, config.DefaultSocket, ".SH SIGNALS", "SIGUSR2"} {
		if !strings.Contains(page, want) {
			t.Errorf("pimd(8) lacks %s", want)
		}
	}
	for _, shell := range []string{"bash", "zsh", "fish"} {
		if got := pimd(t, "completion", shell); got.status != 0 || !strings.Contains(got.stdout, "__complete") {
			t.Errorf("%s: %+v", shell, got)
		}
	}
	if got := pimd(t, "version"); !strings.HasPrefix(got.stdout, "pimd ") || got != pimd(t, "--version") {
		t.Errorf("version: %+v", got)
	}
}
