package ip6mr

import (
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// The plane falls back in silence, and this kernel's verifier may be newer than any that has ip6mr in the tests.
func TestFiltersLoadWithCAPBPFAlone(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("loading a program needs root")
	}
	runtime.LockOSThread() // the thread ends with the test
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	sets[1] = unix.CapUserData{Effective: 1 << (unix.CAP_BPF - 32), Permitted: 1 << (unix.CAP_BPF - 32)}
	if err := unix.Capset(&header, &sets[0]); err != nil {
		t.Fatal(err)
	}
	var objects filterObjects
	if err := loadFilterObjects(&objects, nil); err != nil {
		t.Fatalf("%+v", err)
	}
	objects.Close()
}
