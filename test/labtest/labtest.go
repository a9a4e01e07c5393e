// Package labtest ties a lab to a test.
package labtest

import (
	"errors"
	"os"
	"testing"
	"time"

	"pimd/internal/tool/lab"
)

// Patience bounds a wait for something that should happen. It is long enough
// for a loaded machine that emulates the guest.
const Patience = time.Minute

// New returns a lab that closes with the test. Without the privilege to make
// one, the test is Unable to run.
func New(t testing.TB) *lab.Lab {
	t.Helper()
	probe := lab.New()
	defer probe.Close()
	probe.Node("probe")
	if errors.Is(probe.Err(), os.ErrPermission) {
		Unable(t, "root", probe.Err())
	}
	Must(t, probe.Err())
	l := lab.New()
	t.Cleanup(l.Close)
	return l
}

// Unable skips a test for want of something that this machine lacks. The guest
// lacks nothing, so there (PIMD_TEST_GUEST=1) the test fails.
func Unable(t testing.TB, needs string, err error) {
	t.Helper()
	if os.Getenv("PIMD_TEST_GUEST") == "1" {
		t.Fatalf("needs %s: %v", needs, err)
	}
	t.Skipf("needs %s: %v", needs, err)
}

// Sized picks the size of a load or a timer: the second is for the emulated guest.
func Sized[T any](native, guest T) T {
	if os.Getenv("PIMD_TEST_GUEST") == "1" {
		return guest
	}
	return native
}

// ShortDir is T.TempDir with a path that is short enough for a socket in it.
func ShortDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "pimd") //nolint:usetesting // T.TempDir holds the test's name
	Must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// Must ends the test if any of errs is an error.
func Must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until done holds, and ends the test if Patience runs out. It rests
// longer after a dear question, which takes the CPU from what is being waited for.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for asked := time.Now(); !done(); asked = time.Now() {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
		time.Sleep(min(5*time.Millisecond+3*time.Since(asked), 100*time.Millisecond))
	}
}
