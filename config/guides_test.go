package config

import (
	"io/fs"
	"os"
	"regexp"
	"testing"

	"pimd/test/must"
)

func TestConfigsInTheManualAreValid(t *testing.T) {
	found := 0
	blocks := regexp.MustCompile("(?s)```toml\n(.*?)```")
	for _, page := range append(must.Value(fs.Glob(os.DirFS(".."), "docs/*.md")), "README.md") {
		if page == "docs/6pe.md" { // sixped's, which its own test reads
			continue
		}
		text, err := os.ReadFile("../" + page)
		if err != nil {
			t.Fatal(err)
		}
		examples := blocks.FindAllSubmatch(text, -1)
		found += len(examples)
		for _, example := range examples {
			if _, warnings, err := Parse(page, example[1]); err != nil || len(warnings) > 0 {
				t.Errorf("%v %v in\n%s", err, warnings, example[1])
			}
		}
	}
	if found < 10 {
		t.Errorf("found only %d samples", found)
	}
}
