package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

// ErrInUse means that Listen found a live socket at its path.
var ErrInUse = errors.New("another daemon is listening there; stop it, or give this one its own control_socket")

var errClosing = errors.New("the daemon is stopping")

// limits bound what clients can cost.
type limits struct {
	clients int
	request time.Duration // for the request to arrive
	write   time.Duration // for the client to take more of the answer
}

// Server answers commands on a unix socket.
type Server struct {
	listener net.Listener
	commands map[string]Handler
	limits   limits
	stop     context.CancelCauseFunc
	running  sync.WaitGroup
}

// Listen serves commands at path, to the process's own user and root only. It
// makes the folder, and replaces the socket of a daemon that died.
func Listen(path string, commands map[string]Handler) (*Server, error) {
	return listen(path, commands, limits{clients: 64, request: 10 * time.Second, write: time.Minute})
}

func listen(path string, commands map[string]Handler, limits limits) (*Server, error) {
	listener, err := bind(path)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	ctx, stop := context.WithCancelCause(context.Background())
	s := &Server{listener: listener, commands: commands, limits: limits, stop: stop}
	s.running.Go(func() { s.accept(ctx) })
	return s, nil
}

// Close removes the socket, drops the clients and waits for their handlers.
func (s *Server) Close() error {
	s.stop(errClosing)
	err := s.listener.Close()
	s.running.Wait()
	return err
}

func (s *Server) accept(ctx context.Context) {
	places := make(chan struct{}, s.limits.clients)
	for ctx.Err() == nil {
		conn, err := s.listener.Accept()
		if err != nil {
			// Out of descriptors, most likely, which passes.
			select {
			case <-ctx.Done():
			case <-time.After(100 * time.Millisecond):
			}
			continue
		}
		select {
		case places <- struct{}{}:
			s.running.Go(func() {
				s.serve(ctx, conn)
				<-places
			})
		default:
			finish(s.writer(conn), fmt.Errorf("the daemon already has %d clients", s.limits.clients))
			conn.Close()
		}
	}
}

func (s *Server) serve(ctx context.Context, conn net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer conn.Close()
	context.AfterFunc(ctx, func() { conn.Close() })

	out := s.writer(conn)
	_ = conn.SetReadDeadline(time.Now().Add(s.limits.request))
	req, err := readRequest(conn)
	if err != nil {
		finish(out, err)
		return
	}
	handler, ok := s.commands[req.Command]
	if !ok {
		finish(out, fmt.Errorf("the daemon has no command %q; is it another version?", req.Command))
		return
	}
	// The client has nothing more to say, so this read ends when it leaves.
	_ = conn.SetReadDeadline(time.Time{})
	s.running.Go(func() {
		_, _ = io.CopyN(io.Discard, conn, 1)
		cancel()
	})
	finish(out, handler(ctx, req.Args, out))
}

// finish ends an answer. If it cannot, the client sees that the end is missing.
func finish(out *bufio.Writer, err error) {
	last := reply[None]{End: true}
	if err != nil {
		last = reply[None]{Error: err.Error()}
	}
	_ = json.NewEncoder(out).Encode(last)
	_ = out.Flush()
}

func (s *Server) writer(conn net.Conn) *bufio.Writer {
	return bufio.NewWriterSize(impatient{conn, s.limits.write}, 32<<10)
}

// impatient gives each read and write its own deadline, or none for a zero timeout.
type impatient struct {
	net.Conn
	timeout time.Duration
}

func (c impatient) Read(b []byte) (int, error) {
	c.extend(c.SetReadDeadline)
	return c.Conn.Read(b)
}

func (c impatient) Write(b []byte) (int, error) {
	c.extend(c.SetWriteDeadline)
	return c.Conn.Write(b)
}

func (c impatient) extend(setDeadline func(time.Time) error) {
	if c.timeout > 0 {
		_ = setDeadline(time.Now().Add(c.timeout)) // fails only when the I/O will
	}
}
