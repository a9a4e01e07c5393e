package mroute_test

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/mroute/bpf"
	"pimd/mroute/ip6mr"
)

// patience bounds every wait, and is reached only by a failure.
const patience = 60 * time.Second

type plane interface {
	mroute.Plane
	Lost() uint64
	Drops() []mroute.Drop
	Sweep() error
	Detach() error
	Files() ([]*os.File, error)
}

// kind is one implementation of the plane.
type kind struct {
	name      string
	available func() error
	open      func(inherited []*os.File) (plane, error)
	purge     func(inherited []*os.File) error
}

var (
	bpfKind = kind{
		"bpf",
		func() error { return nil },
		func(files []*os.File) (plane, error) { return bpf.Open(bpf.Options{Inherited: files}) },
		func(files []*os.File) error { return bpf.Purge(bpf.Options{Inherited: files}) },
	}
	ip6mrKind = kind{
		"ip6mr",
		ip6mr.Available,
		func(files []*os.File) (plane, error) { return ip6mr.Open(ip6mr.Options{Inherited: files}) },
		func(files []*os.File) error { return ip6mr.Purge(ip6mr.Options{Inherited: files}) },
	}
	kinds = []kind{bpfKind, ip6mrKind}
)

// require skips a plane that cannot run here, unless PIMD_TEST_PLANES names it.
func (k kind) require(t testing.TB) {
	t.Helper()
	err := k.available()
	if os.Geteuid() != 0 {
		err = errors.New("network namespaces need root")
	}
	if err != nil && slices.Contains(strings.Split(os.Getenv("PIMD_TEST_PLANES"), ","), k.name) {
		t.Fatalf("%s cannot be tested: %v", k.name, err)
	} else if err != nil {
		t.Skipf("%s is not tested: %v", k.name, err)
	}
}

// onEachPlane runs a test on a router with the given number of links.
func onEachPlane(t *testing.T, links int, test func(*testing.T, *rig)) {
	for _, k := range kinds {
		t.Run(k.name, func(t *testing.T) { test(t, newRig(t, k, links)) })
	}
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func TestMain(m *testing.M) {
	if name := os.Getenv(daemonVariable); name != "" {
		runDaemon(name)
	}
	runtime.LockOSThread() // so that no test takes the main thread to another namespace
	os.Exit(m.Run())
}
