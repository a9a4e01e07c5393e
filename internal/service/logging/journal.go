package logging

import (
	"fmt"
	"io"
	"os"

	"github.com/coreos/go-systemd/v22/journal"
	"go.uber.org/zap/zapcore"
)

// isJournal reports whether systemd has connected w to its journal.
func isJournal(w io.Writer) bool {
	if file, ok := w.(*os.File); !ok || file != os.Stderr {
		return false
	}
	connected, err := journal.StderrIsJournalStream()
	return connected && err == nil
}

// priority is the prefix from which the journal takes a line's priority: sd-daemon(3).
func priority(level zapcore.Level) string {
	p := journal.PriErr
	switch level {
	case zapcore.DebugLevel:
		p = journal.PriDebug
	case zapcore.InfoLevel:
		p = journal.PriInfo
	case zapcore.WarnLevel:
		p = journal.PriWarning
	}
	return fmt.Sprintf("<%d>", p)
}
