package mroute_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

// The router's links are veth pairs, whose far ends are all in one namespace:
//
//	router   r101   r102   r103 ...   the plane, and the test's own thread
//	           |      |      |
//	world    w101   w102   w103 ...   a sender, and a capture of all that arrives
const (
	a mroute.IfIndex = 101 + iota
	b
	c
	d
)

type ifs = []mroute.IfIndex

type rig struct {
	plane
	t             testing.TB
	kind          kind
	router, world netns.NsHandle
	cpus          unix.CPUSet
	links         []mroute.Link
	far           map[mroute.IfIndex]int // the index of a link in the world
	near          map[int]mroute.IfIndex
	sockets
}

// newRig keeps the calling goroutine in the router's namespace for the rest of
// its life, and on one CPU, so that its packets cannot overtake one another.
func newRig(t testing.TB, k kind, links int) *rig {
	k.require(t)
	runtime.LockOSThread()
	r := &rig{t: t, kind: k, world: newNamespace(t), router: newNamespace(t)}
	r.far, r.near = map[mroute.IfIndex]int{}, map[int]mroute.IfIndex{}
	check(t, unix.SchedGetaffinity(0, &r.cpus), r.pin(0))
	for range links {
		r.addLink()
	}
	for _, link := range r.links {
		r.awaitAddress(link.Index)
		r.inWorld(func() { r.awaitAddress(mroute.IfIndex(r.far[link.Index])) })
	}
	r.openSockets()
	r.start(nil)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

func newNamespace(t testing.TB) netns.NsHandle {
	ns := must.Value(netns.New())
	t.Cleanup(func() { ns.Close() })
	setOption(t, "default", "accept_dad", "0")
	setOption(t, "default", "router_solicitations", "0")
	return ns
}

func setOption(t testing.TB, link, key, value string) {
	check(t, os.WriteFile("/proc/sys/net/ipv6/conf/"+link+"/"+key, []byte(value), 0))
}

// pin ties the thread to the nth CPU that the test may use, or the last.
func (r *rig) pin(n int) error {
	var one unix.CPUSet
	for cpu, left := 0, min(n+1, r.cpus.Count()); left > 0; cpu++ {
		if r.cpus.IsSet(cpu) {
			one.Zero()
			one.Set(cpu)
			left--
		}
	}
	return unix.SchedSetaffinity(0, &one)
}

func (r *rig) inWorld(do func()) {
	check(r.t, netns.Set(r.world))
	defer func() { check(r.t, netns.Set(r.router)) }()
	do()
}

func macOf(index mroute.IfIndex) net.HardwareAddr {
	return net.HardwareAddr{2, 0, 0, 0, byte(index >> 8), byte(index)}
}

func farName(index mroute.IfIndex) string { return fmt.Sprint("w", index) }

// addLink makes a link, and does not tell the plane.
func (r *rig) addLink() mroute.Link {
	index := a + mroute.IfIndex(len(r.links))
	link := mroute.Link{Index: index, Name: fmt.Sprint("r", index), MTU: 1500}
	check(r.t, netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Index: int(index), Name: link.Name, HardwareAddr: macOf(index), Flags: net.FlagUp},
		PeerName:  farName(index), PeerNamespace: netlink.NsFd(r.world),
	}))
	r.inWorld(func() {
		far := must.Value(netlink.LinkByName(farName(index)))
		r.far[index], r.near[far.Attrs().Index] = far.Attrs().Index, index
		check(r.t, netlink.LinkSetUp(far))
	})
	r.links = append(r.links, link)
	return link
}

func (r *rig) awaitAddress(index mroute.IfIndex) {
	eventually(r.t, "a link-local address", func() bool {
		addresses, _ := netlink.AddrList(device(index), netlink.FAMILY_V6)
		return slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.Flags&unix.IFA_F_TENTATIVE == 0 })
	})
}

func device(index mroute.IfIndex) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(index)}}
}

// start opens the plane with every link.
func (r *rig) start(inherited []*os.File) {
	r.t.Helper()
	r.reopen(inherited)
	for _, link := range r.links {
		check(r.t, r.AddInterface(link))
	}
}

func (r *rig) reopen(inherited []*os.File) {
	r.t.Helper()
	opened, err := r.kind.open(inherited)
	check(r.t, err)
	r.plane = opened
}

// store keeps the plane's files, as systemd does.
func (r *rig) store() []*os.File {
	files := must.Value(r.Files())
	for _, file := range files {
		r.t.Cleanup(func() { file.Close() })
	}
	return files
}

// run runs a program in the current namespace, with a command to each line of its input.
func (r *rig) run(program string, lines ...string) string {
	r.t.Helper()
	output, err := try(program, lines...)
	check(r.t, err)
	return output
}

func try(program string, lines ...string) (string, error) {
	command := exec.Command(program, "-batch", "-")
	command.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	output, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %q: %w: %s", program, lines, err, output)
	}
	return string(output), err
}

func (r *rig) set(entries ...mroute.Entry) {
	r.t.Helper()
	for _, entry := range entries {
		check(r.t, r.Set(entry))
	}
}

func (r *rig) expectEntries(want ...mroute.Entry) {
	r.t.Helper()
	got, err := r.Entries()
	check(r.t, err)
	slices.SortFunc(got, func(x, y mroute.Entry) int { return x.Compare(y.Flow) })
	if !slices.EqualFunc(got, want, mroute.Entry.Equal) {
		r.t.Errorf("the kernel holds %d entries, want %d:\n got %s\nwant %s", len(got), len(want), firstEntries(got), firstEntries(want))
	}
}

func firstEntries(entries []mroute.Entry) (lines []string) {
	for _, e := range entries[:min(3, len(entries))] {
		lines = append(lines, fmt.Sprintf("%v from %d to %v, punt %t;", e.Flow, e.In, e.Out, e.Punt))
	}
	return lines
}
