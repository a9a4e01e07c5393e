package logging

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/zap"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func flush(t *testing.T, log *Logger) {
	t.Helper()
	for tries := 0; log.Sync() != nil; tries++ {
		if tries == 30 {
			t.Fatal("the log is never written")
		}
	}
}

func TestAStalledReaderBlocksNobodyAndLossesAreCounted(t *testing.T) {
	r, w := io.Pipe()
	log, err := New(w, "console", "info")
	must(t, err)
	const lines = 3000
	for i := range lines {
		log.Info(strings.Repeat("x", 1000), zap.Int("n", i))
	}
	if err := log.Sync(); !errors.Is(err, errStalled) {
		t.Errorf("Sync gives %v", err)
	}
	lost := int(log.Lost())
	if lost == 0 || lost > lines-900 {
		t.Fatalf("%d of %d lines are lost", lost, lines)
	}
	reader := bufio.NewScanner(r)
	for i := range lines - lost {
		if reader.Scan(); !strings.HasSuffix(reader.Text(), fmt.Sprintf(`{"n": %d}`, i)) {
			t.Fatalf("line %d is %q", i, reader.Text())
		}
	}
	if reader.Scan(); !strings.HasSuffix(reader.Text(), fmt.Sprintf(`ERROR log lines were lost {"lines": %d}`, lost)) {
		t.Errorf("the last line is %q", reader.Text())
	}
	flush(t, log)
}

// TestMain is also a daemon that logs to its stderr, and prints how much it lost.
func TestMain(m *testing.M) {
	if os.Getenv("LOGGING_TEST_DAEMON") == "" {
		os.Exit(m.Run())
	}
	log, err := New(os.Stderr, "console", "debug")
	if err != nil {
		panic(err)
	}
	log.Debug("a")
	log.Info("b")
	log.With(zap.Int("n", 1)).Warn("c")
	log.Error("d")
	for log.Sync() != nil {
		continue
	}
	PrintError(os.Stderr, "e\nf")
	fmt.Print(log.Lost())
}

func runDaemon(t *testing.T, stderr *os.File, env ...string) (lost string) {
	t.Helper()
	defer stderr.Close()
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(env, "LOGGING_TEST_DAEMON=1"), stderr
	out, err := cmd.Output()
	must(t, err)
	return string(out)
}

func TestAClosedStderrKillsNobody(t *testing.T) {
	r, w, err := os.Pipe()
	must(t, err, r.Close())
	if lost := runDaemon(t, w); lost != "4" {
		t.Errorf("%q lines are lost, want 4", lost)
	}
}

func TestOnlyTheJournalGetsPriorities(t *testing.T) {
	// A process inherits JOURNAL_STREAM even if its stderr is redirected.
	for inodeOffset, want := range []string{
		`^<7>\S+ DEBUG a\n<6>\S+ INFO b\n<4>\S+ WARN c {"n": 1}\n<3>\S+ ERROR d\n<3>e\n<3>f\n$`,
		`^(\d.*\n){4}e\nf\n$`,
	} {
		r, w, err := os.Pipe()
		must(t, err)
		defer r.Close()
		var stat syscall.Stat_t
		must(t, syscall.Fstat(int(w.Fd()), &stat))
		runDaemon(t, w, fmt.Sprintf("JOURNAL_STREAM=%d:%d", stat.Dev, stat.Ino+uint64(inodeOffset)))
		got, err := io.ReadAll(r)
		if err != nil || !regexp.MustCompile(want).Match(got) {
			t.Errorf("got %q, %v; want %s", got, err, want)
		}
	}
}
