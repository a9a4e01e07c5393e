package router

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var repository = os.DirFS("../..")

func matchesIn(t *testing.T, file string, pattern *regexp.Regexp) [][]string {
	text, err := fs.ReadFile(repository, file)
	if err != nil {
		t.Fatal(err)
	}
	return pattern.FindAllStringSubmatch(string(text), -1)
}

func testNames(t *testing.T) (names []string) {
	declaration := regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)`)
	err := fs.WalkDir(repository, ".", func(file string, entry fs.DirEntry, err error) error {
		if file == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		if strings.HasSuffix(file, "_test.go") {
			for _, m := range matchesIn(t, file, declaration) {
				names = append(names, m[1])
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func TestConformancePageCitesWhatExists(t *testing.T) {
	tests, folder, cited := testNames(t), "", 0
	exists := func(file string) bool { _, err := fs.Stat(repository, file); return err == nil }
	for _, m := range matchesIn(t, "docs/conformance.md", regexp.MustCompile("(tests are in )?`([^`]+)`")) {
		name, found := m[2], false
		switch {
		case m[1] != "":
			folder, found = name, exists(name)
		case strings.HasSuffix(name, ".go"), strings.HasSuffix(name, "/"):
			found = exists(path.Join(folder, name)) || strings.Contains(name, "/") && exists(name)
		case strings.HasPrefix(name, "Test"), strings.HasPrefix(name, "Fuzz"):
			found = slices.ContainsFunc(tests, func(test string) bool { ok, _ := path.Match(name, test); return ok })
		default:
			continue
		}
		if cited++; !found {
			t.Errorf("%s, under %s, does not exist", name, folder)
		}
	}
	equal(t, "anything cited", cited > 0, true)
}
