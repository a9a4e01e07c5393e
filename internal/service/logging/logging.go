// Package logging builds the daemons' logger. An entry is always one line,
// whatever text it carries, and logging it never waits for the reader.
package logging

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"pimd/internal/base/printable"
	"pimd/internal/base/setting"
)

// Logger is a zap logger whose level can be changed while it is in use.
// Call Sync before the process ends: it waits up to a second for the reader.
type Logger struct {
	*zap.Logger
	level zap.AtomicLevel
	queue *queue
}

// New returns a logger that writes to w from another goroutine.
func New(w io.Writer, format, level string) (*Logger, error) {
	encoder, err := newEncoder(format)
	if err != nil {
		return nil, err
	}
	l := &Logger{level: zap.NewAtomicLevel()}
	if err := l.SetLevel(level); err != nil {
		return nil, err
	}
	l.queue = newQueue(w, func(lines uint64) { l.Error("log lines were lost", zap.Uint64("lines", lines)) })
	l.Logger = zap.New(core{LevelEnabler: l.level, encoder: encoder, queue: l.queue, journal: isJournal(w)})
	return l, nil
}

// Lost counts the lines that a stalled or closed reader did not get.
func (l *Logger) Lost() uint64 { return l.queue.losses() }

// PrintError writes the message with which a command fails. As in the log, each line
// has its priority in the journal, and a stalled reader is given a second.
func PrintError(w io.Writer, message string) {
	q, prefix := newQueue(w, func(uint64) {}), ""
	if isJournal(w) {
		prefix = priority(zapcore.ErrorLevel)
	}
	for line := range strings.Lines(printable.Lines(message)) {
		q.push(prefix + strings.TrimSuffix(line, "\n") + "\n")
	}
	_ = q.flush() // there is nowhere left to report to
}

// SetLevel changes the level, also of the loggers derived from l.
func (l *Logger) SetLevel(level string) error {
	if !slices.Contains(setting.LogLevels, level) {
		return fmt.Errorf("no log level %q; use one of %s", level, strings.Join(setting.LogLevels, ", "))
	}
	return l.level.UnmarshalText([]byte(level))
}

func newEncoder(format string) (zapcore.Encoder, error) {
	c := zap.NewProductionEncoderConfig()
	c.TimeKey = "time"
	c.EncodeTime = zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00")
	c.EncodeDuration = zapcore.StringDurationEncoder
	switch format {
	case "json":
		return zapcore.NewJSONEncoder(c), nil
	case "console":
		c.ConsoleSeparator = " "
		c.EncodeLevel = zapcore.CapitalLevelEncoder
		return zapcore.NewConsoleEncoder(c), nil
	}
	return nil, fmt.Errorf("no log format %q; use one of %s", format, strings.Join(setting.LogFormats, ", "))
}

// core makes a line of each entry, and queues it.
type core struct {
	zapcore.LevelEnabler
	encoder zapcore.Encoder
	queue   *queue
	journal bool
}

func (c core) With(fields []zapcore.Field) zapcore.Core {
	c.encoder = c.encoder.Clone()
	for _, field := range fields {
		field.AddTo(c.encoder)
	}
	return c
}

func (c core) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if !c.Enabled(entry.Level) {
		return checked
	}
	return checked.AddCore(entry, c)
}

func (c core) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	encoded, err := c.encoder.EncodeEntry(entry, fields)
	if err != nil {
		return err
	}
	defer encoded.Free()
	line := printable.Escape(strings.TrimSuffix(encoded.String(), "\n")) + "\n"
	if c.journal {
		line = priority(entry.Level) + line
	}
	c.queue.push(line)
	return nil
}

func (c core) Sync() error { return c.queue.flush() }
