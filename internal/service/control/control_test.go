package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

var patient = limits{clients: 4, request: time.Minute, write: time.Minute}

// fixture is a server whose listings say when they end.
type fixture struct {
	*Server
	Client
	ended chan struct{}
}

func start(t *testing.T, l limits) fixture {
	t.Helper()
	f := fixture{Client: Client{Path: socketPath(t), Timeout: time.Minute}, ended: make(chan struct{}, 8)}
	count := func(_ context.Context, n int) iter.Seq[int] { // endless for a negative n
		return func(yield func(int) bool) {
			defer func() { f.ended <- struct{}{} }()
			for i := 0; i != n; i++ {
				if !yield(i) {
					return
				}
			}
		}
	}
	oneThenWait := func(ctx context.Context, _ None) iter.Seq[int] {
		return func(yield func(int) bool) {
			yield(1)
			<-ctx.Done()
			f.ended <- struct{}{}
		}
	}
	var err error
	f.Server, err = listen(f.Path, map[string]Handler{
		"count": List(count),
		"wait":  Follow(oneThenWait),
		"null":  Call(func(context.Context, None) ([]string, error) { return nil, nil }),
		"fail":  Call(func(context.Context, None) (None, error) { return None{}, errors.New("one\ntwo") }),
	}, l)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

func socketPath(t *testing.T) string {
	t.Chdir(t.TempDir()) // keeps the path short
	return filepath.Join("new", "folder", "sock")
}

func (f fixture) raw(t *testing.T, request string) net.Conn {
	t.Helper()
	conn, err := net.Dial("unix", f.Path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if _, err := io.WriteString(conn, request); err != nil && request != "" {
		t.Fatal(err)
	}
	return conn
}

func TestLongListing(t *testing.T) {
	f, next := start(t, patient), 0
	for n, err := range Rows[int](t.Context(), f.Client, "count", 100_000) {
		if err != nil || n != next {
			t.Fatalf("row %d is %d, %v", next, n, err)
		}
		next++
	}
	if next != 100_000 {
		t.Errorf("got %d rows", next)
	}
}

func TestCalls(t *testing.T) {
	f := start(t, patient)
	if got, err := One[[]string](t.Context(), f.Client, "null", None{}); got != nil || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := One[None](t.Context(), f.Client, "fail", None{}); err == nil || err.Error() != "one\ntwo" {
		t.Errorf("got %v", err)
	}
}

func TestBadRequests(t *testing.T) {
	l := patient
	l.clients = 16
	f := start(t, l)
	for request, want := range map[string]string{
		"hello\n":                   "bad request",
		`{"command":"nope"}` + "\n": "no command",
		`{"command":"null","args":{"new":1}}` + "\n": "unknown field",
		strings.Repeat("[", maxRequest):              "longer than",
	} {
		if answer, _ := io.ReadAll(f.raw(t, request)); !strings.Contains(string(answer), want) {
			t.Errorf("%.40q got %q", request, answer)
		}
	}
}

func TestListingsEndWhenTheClientLeaves(t *testing.T) {
	f := start(t, patient)
	if _, err := One[int](t.Context(), f.Client, "count", -1); err != nil {
		t.Fatal(err)
	}
	<-f.ended
	if _, err := One[int](t.Context(), f.Client, "wait", None{}); err != nil {
		t.Fatal(err)
	}
	<-f.ended
}

func TestStoppingCutsAListingShort(t *testing.T) {
	f := start(t, patient)
	var last error
	for _, last = range Rows[int](t.Context(), f.Client, "wait", None{}) {
		f.Close()
	}
	if last == nil {
		t.Error("the listing looked whole")
	}
	if _, err := One[int](t.Context(), f.Client, "count", 1); !errors.Is(err, ErrNotRunning) {
		t.Errorf("after Close: %v", err)
	}
}

func TestASlowReaderIsDropped(t *testing.T) {
	l := patient
	l.write = 200 * time.Millisecond
	f := start(t, l)
	var last error
	dropped := false
	for _, last = range Rows[int](t.Context(), f.Client, "count", -1) {
		if !dropped {
			_, dropped = <-f.ended
		}
	}
	if !errors.Is(last, ErrCutShort) {
		t.Errorf("got %v", last)
	}
}

func TestASilentClientIsDropped(t *testing.T) {
	l := patient
	l.request = 10 * time.Millisecond
	if answer, _ := io.ReadAll(start(t, l).raw(t, "")); !strings.Contains(string(answer), "no whole request") {
		t.Errorf("got %q", answer)
	}
}

func TestASilentDaemonTimesOut(t *testing.T) {
	f := start(t, patient)
	f.Timeout = 10 * time.Millisecond
	var last error
	for _, err := range Rows[int](t.Context(), f.Client, "wait", None{}) {
		last = err
	}
	if last == nil || !strings.Contains(last.Error(), "has not answered") {
		t.Errorf("got %v", last)
	}
}

func TestClientsAreBounded(t *testing.T) {
	f := start(t, patient)
	for range patient.clients {
		f.raw(t, "")
	}
	if _, err := One[int](t.Context(), f.Client, "count", 1); err == nil || !strings.Contains(err.Error(), "4 clients") {
		t.Errorf("got %v", err)
	}
}

func TestSocketIsPrivateWhateverTheUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	info, err := os.Stat(start(t, patient).Path)
	if err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info.Mode(), err)
	}
}

func TestWhatIsInTheWay(t *testing.T) {
	f := start(t, patient)
	if _, err := Listen(f.Path, nil); !errors.Is(err, ErrInUse) {
		t.Errorf("over a live socket: %v", err)
	}

	f.listener.(*net.UnixListener).SetUnlinkOnClose(false)
	f.Close()
	s, err := Listen(f.Path, nil)
	if err != nil {
		t.Fatalf("over a stale socket: %v", err)
	}
	s.Close()

	if err := os.WriteFile(f.Path, []byte("keep"), 0o600); err != nil {
		t.Fatalf("Close left the socket: %v", err)
	}
	_, err = Listen(f.Path, nil)
	if data, _ := os.ReadFile(f.Path); err == nil || string(data) != "keep" {
		t.Errorf("over a file: %v, and it holds %q", err, data)
	}
	for _, path := range []string{"", "@abstract", strings.Repeat("x", 108)} {
		if _, err := Listen(path, nil); err == nil {
			t.Errorf("%q was accepted", path)
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"command":"routes","args":{"group":"ff00::/8"}}` + "\n"))
	f.Add([]byte(`{"command":"\ud800","args":null}` + "\n"))
	f.Add([]byte("[[[\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := bytes.NewReader(data)
		req, err := readRequest(in)
		if len(data)-in.Len() > maxRequest {
			t.Fatal("read past the limit")
		}
		if err != nil {
			return
		}
		_, _ = readArgs[struct{ Group netip.Prefix }](req.Args)
		line, err := json.Marshal(req)
		if err != nil {
			t.Fatal(err)
		}
		again, err := readRequest(bytes.NewReader(append(line, '\n')))
		if len(line) < maxRequest && (err != nil || again.Command != req.Command) {
			t.Fatalf("%q came back as %q, %v", req.Command, again.Command, err)
		}
	})
}
