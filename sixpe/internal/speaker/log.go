package speaker

import (
	"context"
	"log/slog"
	"net/netip"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// logBridge hands GoBGP's log to ours. Its info is our debug, since the speaker
// reports sessions itself, and its debug, a dump of every message, is dropped.
type logBridge struct {
	log  *zap.Logger
	peer netip.Addr
	// GoBGP reports the end of the hold time as a graceful restart. Only its log tells them apart.
	holdExpired func(peer netip.Addr)
}

func (b logBridge) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn || level >= slog.LevelInfo && b.log.Core().Enabled(zapLevel(level))
}

func (b logBridge) Handle(_ context.Context, record slog.Record) error {
	if record.Message == "hold timer expired" {
		b.holdExpired(b.peer)
	}
	var fields []zap.Field
	for attr := range record.Attrs {
		fields = append(fields, zapField(attr))
	}
	level := zapLevel(record.Level)
	if record.Message == "Closed an accepted connection" { // usual in the first seconds of a peer's restart
		level = zap.DebugLevel
	}
	b.log.Log(level, "bgp: "+record.Message, fields...)
	return nil
}

func (b logBridge) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		b.log = b.log.With(zapField(attr))
		if peer, err := netip.ParseAddr(attr.Value.String()); err == nil && attr.Key == "Key" {
			b.peer = peer
		}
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
