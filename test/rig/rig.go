// Package rig runs the built pimd in a namespace lab, for tests with real
// kernels and real sockets.
package rig

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/tool/lab"
	"pimd/mroute/ip6mr"
	"pimd/test/labtest"
)

// The addresses of RFC 3956's first example.
var (
	Group = netip.MustParseAddr("ff7e:740:2001:db8:beef:feed:0:1234")
	RP    = netip.MustParseAddr("2001:db8:beef:feed::7")
)

// RPRole is the config that makes a router the RP of Group.
const RPRole = `
[rp]
enabled = true
addresses = ["2001:db8:beef:feed::7"]
`

var program = os.Getenv("PIMD_BIN")

// Main is for TestMain. It builds pimd unless PIMD_BIN names one.
func Main(m *testing.M) int {
	if program == "" {
		dir, err := os.MkdirTemp("", "pimd-test")
		if err == nil {
			defer os.RemoveAll(dir)
			program = filepath.Join(dir, "pimd")
			build := exec.Command("go", "build", "-o", program, "pimd/cmd/pimd")
			build.Stderr = os.Stderr
			err = build.Run()
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "building pimd:", err)
			return 1
		}
	}
	return m.Run()
}

// Binary returns the path of the pimd under test.
func Binary() string { return program }

// Rig is one test's lab, and the plane that its daemons use.
type Rig struct {
	*lab.Lab
	T     *testing.T
	Plane config.Dataplane
	// LongestStream bounds a stream that has no count.
	LongestStream time.Duration

	lans int
}

// Planes runs a test on each data plane. One that the kernel lacks is skipped,
// unless PIMD_TEST_PLANES names it. If that is set, the others are left out.
func Planes(t *testing.T, test func(*testing.T, *Rig)) {
	t.Helper()
	t.Parallel()
	eachPlane(t, demandedPlanes(), (*testing.T).Parallel, test)
}

// BothPlanes is Planes for a test that needs the guest's kernel on either plane.
// It leaves none out, since no run outside the guest makes up for that.
func BothPlanes(t *testing.T, test func(*testing.T, *Rig)) {
	t.Helper()
	t.Parallel()
	eachPlane(t, nil, (*testing.T).Parallel, test)
}

// PlanesAlone is Planes for a test that loads the machine: no other runs beside it.
func PlanesAlone(t *testing.T, test func(*testing.T, *Rig)) {
	t.Helper()
	eachPlane(t, demandedPlanes(), func(*testing.T) {}, test)
}

func demandedPlanes() []string {
	return strings.FieldsFunc(os.Getenv("PIMD_TEST_PLANES"), func(r rune) bool { return r == ',' })
}

func eachPlane(t *testing.T, demanded []string, schedule func(*testing.T), test func(*testing.T, *Rig)) {
	t.Helper()
	for _, plane := range []config.Dataplane{config.BPF, config.IP6MR} {
		if len(demanded) > 0 && !slices.Contains(demanded, string(plane)) {
			continue
		}
		t.Run(string(plane), func(t *testing.T) {
			schedule(t)
			r := New(t, plane)
			if err := r.available(); err != nil && len(demanded) > 0 {
				t.Fatal(err)
			} else if err != nil {
				labtest.Unable(t, "the ip6mr plane", err)
			}
			test(t, r)
		})
	}
}

// New returns an empty rig, for a test that concerns one plane.
func New(t *testing.T, plane config.Dataplane) *Rig {
	return &Rig{Lab: labtest.New(t), T: t, Plane: plane, LongestStream: 10 * time.Minute}
}

func (r *Rig) available() error {
	if r.Plane == config.IP6MR {
		return ip6mr.Available()
	}
	return nil
}

// Must ends the test if any of errs is an error.
func (r *Rig) Must(errs ...error) {
	r.T.Helper()
	labtest.Must(r.T, errs...)
}

// Eventually waits until done holds.
func (r *Rig) Eventually(what string, done func() bool) {
	r.T.Helper()
	labtest.Eventually(r.T, what, done)
}

// Line is the classic network, with the RP's address on R2:
//
//	Source --- R1 --- R2 --- R3 --- Receiver
type Line struct {
	Source, R1, R2, R3, Receiver *lab.Node
}

// Line draws and routes it, and starts nothing.
func (r *Rig) Line() Line {
	r.T.Helper()
	n := Line{r.Node("src"), r.Router("r1"), r.Router("r2"), r.Router("r3"), r.Node("dst")}
	r.Chain(n.Source, n.R1, n.R2, n.R3, n.Receiver)
	r.Must(r.Err())
	r.Must(n.R2.AddAddr("lo", RP.String()+"/128"), r.Route())
	return n
}

// StartLine starts the three routers with a common config, R2 with more, and waits until they are neighbors.
func (r *Rig) StartLine(n Line, common, onR2 string) (r1, r2, r3 *Daemon) {
	r.T.Helper()
	r1, r2, r3 = r.Start(n.R1, common), r.Start(n.R2, common+onR2), r.Start(n.R3, common)
	r.Converge(r1, r2, r3)
	return r1, r2, r3
}

// Converge waits until each daemon answers, and is a neighbor of every other that shares a network with it.
func (r *Rig) Converge(daemons ...*Daemon) {
	r.T.Helper()
	for _, d := range daemons {
		d.Await()
	}
	for _, d := range daemons {
		for _, port := range d.Node.Ports {
			for _, other := range daemons {
				if peer := port.Net.Port(other.Node); peer != nil && other != d {
					d.AwaitNeighbor(port.Name, peer.LinkLocal)
				}
			}
		}
	}
}
