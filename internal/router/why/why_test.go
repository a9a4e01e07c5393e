package why

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pimd/internal/base/report"
)

func read(t *testing.T, pattern string) (text string) {
	files, _ := filepath.Glob(pattern)
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		text += string(content)
	}
	return text
}

func TestTheManualHasEveryCode(t *testing.T) {
	manual, code := read(t, "../../../docs/troubleshooting.md"), read(t, "*.go")+read(t, "../../mtrace/judge.go")
	codes := regexp.MustCompile(`(?:Cause\{|\tcode\w+ += )"(\w+)"`).FindAllStringSubmatch(code, -1)
	if len(codes) < len(checks)/2 {
		t.Fatalf("found only %q", codes)
	}
	for _, m := range codes {
		if !strings.Contains(manual, "`"+m[1]+"`") {
			t.Errorf("%s is not described", m[1])
		}
	}
}

func TestTheCountersThatChecksReadExist(t *testing.T) {
	for _, name := range slices.Concat(helloCounters, reportCounters, []string{hopLimitCounter, roleOff.Code, joinWrongRP.Code, joinRefused.Code, joinBounded.Code}) {
		if report.Named(name) == nil {
			t.Errorf("there is no counter %s", name)
		}
	}
}
