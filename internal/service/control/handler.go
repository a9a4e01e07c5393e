package control

import (
	"bufio"
	"context"
	"encoding/json"
	"iter"
)

// Handler answers one command. Its context ends when the client leaves or the
// server closes. Handlers run on goroutines of their own.
type Handler func(ctx context.Context, args json.RawMessage, out *bufio.Writer) error

// Call makes a handler that answers with one row.
func Call[A, R any](call func(context.Context, A) (R, error)) Handler {
	return func(ctx context.Context, raw json.RawMessage, out *bufio.Writer) error {
		args, err := readArgs[A](raw)
		if err != nil {
			return err
		}
		row, err := call(ctx, args)
		if err != nil {
			return err
		}
		return json.NewEncoder(out).Encode(reply[R]{Row: &row})
	}
}

// List makes a handler that sends rows as fast as the client takes them.
func List[A, R any](list func(context.Context, A) iter.Seq[R]) Handler { return stream(list, false) }

// Follow is List for rows that come slowly: each is sent at once.
func Follow[A, R any](list func(context.Context, A) iter.Seq[R]) Handler { return stream(list, true) }

func stream[A, R any](list func(context.Context, A) iter.Seq[R], flush bool) Handler {
	return func(ctx context.Context, raw json.RawMessage, out *bufio.Writer) error {
		args, err := readArgs[A](raw)
		if err != nil {
			return err
		}
		encoder := json.NewEncoder(out)
		for row := range list(ctx, args) {
			err := encoder.Encode(reply[R]{Row: &row})
			if err == nil && flush {
				err = out.Flush()
			}
			if err != nil {
				return err
			}
		}
		// A listing whose context has ended may have stopped early.
		return context.Cause(ctx)
	}
}
