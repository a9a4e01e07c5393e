package speaker

import (
	"context"
	"log/slog"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// logBridge hands GoBGP's log to ours. Its info is our debug, since the speaker
// reports sessions itself, and its debug, a dump of every message, is dropped.
type logBridge struct{ log *zap.Logger }

func (b logBridge) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo && b.log.Core().Enabled(zapLevel(level))
}

func (b logBridge) Handle(_ context.Context, record slog.Record) error {
	var fields []zap.Field
	for attr := range record.Attrs {
		fields = append(fields, zapField(attr))
	}
	b.log.Log(zapLevel(record.Level), "bgp: "+record.Message, fields...)
	return nil
}

func (b logBridge) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		b.log = b.log.With(zapField(attr))
	}
	return b
}

func (b logBridge) WithGroup(string) slog.Handler { return b }

func zapField(attr slog.Attr) zap.Field {
	return zap.String(strings.ToLower(attr.Key), attr.Value.Resolve().String())
}

func zapLevel(level slog.Level) zapcore.Level {
	switch {
	case level >= slog.LevelError:
		return zap.ErrorLevel
	case level >= slog.LevelWarn:
		return zap.WarnLevel
	}
	return zap.DebugLevel
}
