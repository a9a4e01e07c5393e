// Package logging builds the daemons' logger. An entry is always one line,
// whatever text it carries.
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
type Logger struct {
	*zap.Logger
	level zap.AtomicLevel
}

// New returns a logger that writes to w.
func New(w io.Writer, format, level string) (*Logger, error) {
	encoder, err := newEncoder(format)
	if err != nil {
		return nil, err
	}
	l := &Logger{level: zap.NewAtomicLevel()}
	if err := l.SetLevel(level); err != nil {
		return nil, err
	}
	l.Logger = zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(oneLine{w})), l.level))
	return l, nil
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

// oneLine escapes each entry, which zap hands over in a single Write.
type oneLine struct{ w io.Writer }

func (o oneLine) Write(entry []byte) (int, error) {
	line := printable.Escape(strings.TrimSuffix(string(entry), "\n"))
	if _, err := io.WriteString(o.w, line+"\n"); err != nil {
		return 0, err
	}
	return len(entry), nil
}
