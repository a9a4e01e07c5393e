package systemd

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// manager plays systemd, and returns how to get the next message.
func manager(t *testing.T) func() (string, []*os.File) {
	path := filepath.Join(t.TempDir(), "notify")
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	t.Setenv("NOTIFY_SOCKET", path)
	return func() (string, []*os.File) {
		data, oob := make([]byte, 1024), make([]byte, 1024)
		_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
		n, oobn, _, _, err := conn.ReadMsgUnix(data, oob)
		if err != nil {
			t.Fatal(err)
		}
		var files []*os.File
		messages, _ := unix.ParseSocketControlMessage(oob[:oobn])
		for _, m := range messages {
			fds, _ := unix.ParseUnixRights(&m)
			for _, fd := range fds {
				files = append(files, os.NewFile(uintptr(fd), "stored"))
			}
		}
		return string(data[:n]), files
	}
}

func TestNotifications(t *testing.T) {
	next := manager(t)
	for want, send := range map[string]func() error{
		"READY=1":                      Ready,
		"RELOADING=1\nMONOTONIC_USEC=": Reloading,
		"STOPPING=1":                   Stopping,
		"EXTEND_TIMEOUT_USEC=2000000":  func() error { return Extend(2 * time.Second) },
		"WATCHDOG=1":                   Ping,
		`STATUS=a\u000aREADY=1`:        func() error { return Status("a\nREADY=1") },
		"FDSTOREREMOVE=1\nFDNAME=x":    func() error { return Remove("x") },
	} {
		if err := send(); err != nil {
			t.Fatal(err)
		}
		if got, _ := next(); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestWatchdogInterval(t *testing.T) {
	t.Setenv("WATCHDOG_PID", "")
	for usec, want := range map[string]time.Duration{"": 0, "junk": 0, "30000000": 10 * time.Second} {
		t.Setenv("WATCHDOG_USEC", usec)
		if got := WatchdogInterval(); got != want {
			t.Errorf("%q gives %v, want %v", usec, got, want)
		}
	}
}

func TestWithoutManager(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "")
	if Managed() || Ready() != nil || Store("x", os.Stdin) != nil || Remove("x") != nil {
		t.Error("want every call to succeed")
	}
	if Store("a:b", os.Stdin) == nil {
		t.Error("a name that systemd would split was accepted")
	}
}

func TestStoredFilesReachTheNextProcess(t *testing.T) {
	if os.Getenv("LISTEN_FDNAMES") == "pipes:pipes" {
		for _, f := range Stored()["pipes"] {
			_, _ = io.Copy(os.Stdout, f)
		}
		return
	}
	next := manager(t)
	child := exec.Command("sh", "-c", `LISTEN_PID=$$ exec "$0" -test.run=`+t.Name(), os.Args[0])
	child.Env = append(os.Environ(), "LISTEN_FDS=2", "LISTEN_FDNAMES=pipes:pipes")
	for i := range 2 {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(w, "pipe %d;", i)
		w.Close()
		if err := Store("pipes", r); err != nil {
			t.Fatal(err)
		}
		r.Close()
		message, files := next()
		if message != "FDSTORE=1\nFDPOLL=0\nFDNAME=pipes" || len(files) != 1 {
			t.Fatalf("got %q with %d files", message, len(files))
		}
		defer files[0].Close()
		child.ExtraFiles = append(child.ExtraFiles, files[0])
	}
	if out, err := child.CombinedOutput(); err != nil || !strings.Contains(string(out), "pipe 0;pipe 1;") {
		t.Errorf("the next process read %q, %v", out, err)
	}
}
