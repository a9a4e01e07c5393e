package config

import (
	"os"
	"regexp"
	"testing"
)

func TestConfigsInTheGuidesAreValid(t *testing.T) {
	blocks := regexp.MustCompile("(?s)```toml\n(.*?)```")
	for _, page := range []string{"README.md", "docs/guides.md", "docs/migrating.md"} {
		text, err := os.ReadFile("../" + page)
		if err != nil {
			t.Fatal(err)
		}
		examples := blocks.FindAllSubmatch(text, -1)
		if len(examples) == 0 {
			t.Errorf("%s has no example", page)
		}
		for _, example := range examples {
			if _, warnings, err := Parse(page, example[1]); err != nil || len(warnings) > 0 {
				t.Errorf("%v %v in\n%s", err, warnings, example[1])
			}
		}
	}
}
