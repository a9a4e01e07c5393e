package logging

import (
	"encoding/json"
	"strings"
	"testing"

	"pimd/internal/base/setting"

	"go.uber.org/zap"
)

const hostile = "x\n2030-01-01 INFO forged\r\x1b[2J\u009b\u202e\x7f"

func TestAnEntryIsOneCleanLine(t *testing.T) {
	for _, format := range setting.LogFormats {
		var out strings.Builder
		log, err := New(&out, format, "info")
		if err != nil {
			t.Fatal(err)
		}
		log.Info(hostile, zap.String("name", hostile))
		flush(t, log)
		line, ended := strings.CutSuffix(out.String(), "\n")
		if !ended || strings.ContainsAny(line, "\n\r\x1b\u009b\u202e\x7f") || strings.Count(line, "forged") != 2 {
			t.Errorf("%s: got %q", format, line)
		}
		if format == "json" {
			var entry struct{ Msg, Name string }
			if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Msg != hostile || entry.Name != hostile {
				t.Errorf("JSON gives back %+v, %v", entry, err)
			}
		}
	}
}

func TestLevelChangesForDerivedLoggers(t *testing.T) {
	var out strings.Builder
	log, err := New(&out, "console", "warn")
	if err != nil {
		t.Fatal(err)
	}
	child := log.Named("child")
	child.Debug("before")
	if err := log.SetLevel("debug"); err != nil {
		t.Fatal(err)
	}
	if log.SetLevel("fatal") == nil {
		t.Error("a level that would silence the log was accepted")
	}
	child.Debug("after")
	flush(t, log)
	if got := out.String(); strings.Contains(got, "before") || !strings.Contains(got, "DEBUG child after") {
		t.Errorf("got %q", got)
	}
	if _, err := New(&out, "xml", "info"); err == nil {
		t.Error("an unknown format was accepted")
	}
}
