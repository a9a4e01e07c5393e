package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net"
	"os"
	"syscall"
	"time"

	"pimd/internal/base/setting"
)

// Errors that a caller may want to tell apart.
var (
	ErrNotRunning = errors.New("no daemon is listening")
	ErrCutShort   = errors.New("the answer was cut short: the daemon stopped, or we read too slowly")
)

// DefaultTimeout suits every command that does not wait for events.
const DefaultTimeout = 30 * time.Second

// Client names a daemon. Each command makes its own connection.
type Client struct {
	Path    string
	Timeout time.Duration // how long the daemon may be silent; zero for ever
}

// Rows sends a command and yields its rows. An error is the last thing yielded.
func Rows[R, A any](ctx context.Context, c Client, command string, args A) iter.Seq2[R, error] {
	return func(yield func(R, error) bool) {
		var none R
		conn, err := send(ctx, c, command, args)
		if err != nil {
			yield(none, err)
			return
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()

		decoder := json.NewDecoder(conn)
		for {
			var r reply[R]
			switch err := decoder.Decode(&r); {
			case err != nil:
				yield(none, c.readError(ctx, err))
			case r.Error != "":
				yield(none, errors.New(r.Error))
			case r.End:
			case r.Row == nil:
				if yield(none, nil) { // the row was null
					continue
				}
			case yield(*r.Row, nil):
				continue
			}
			return
		}
	}
}

// One sends a command that has one row for an answer.
func One[R, A any](ctx context.Context, c Client, command string, args A) (R, error) {
	for row, err := range Rows[R](ctx, c, command, args) {
		return row, err
	}
	var none R
	return none, ErrCutShort
}

func send[A any](ctx context.Context, c Client, command string, args A) (net.Conn, error) {
	raw, err := json.Marshal(args)
	if err != nil {
		return nil, err
	}
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	// A server that refuses us may hang up first, and its answer says why.
	_ = json.NewEncoder(conn).Encode(request{Command: command, Args: raw})
	return conn, nil
}

func (c Client) dial(ctx context.Context) (net.Conn, error) {
	if err := setting.CheckSocketPath(c.Path); err != nil {
		return nil, fmt.Errorf("control socket %q: %w", c.Path, err)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("%w on %s; start it, or name its socket with --socket", ErrNotRunning, c.Path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s: %w; only root and the daemon's user may ask, so try sudo", c.Path, fs.ErrPermission)
	case err != nil:
		return nil, err
	}
	return impatient{conn, c.Timeout}, nil
}

func (c Client) readError(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the daemon on %s has not answered for %v", c.Path, c.Timeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET):
		return ErrCutShort
	}
	return fmt.Errorf("cannot read the answer from %s: %w", c.Path, err)
}
