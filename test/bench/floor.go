package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	bpfplane "pimd/mroute/bpf"
	"pimd/test/peer"
)

// floor writes the entries of the case OneSource straight into ip6mr, with no daemon.
func floor(t *trial) {
	const initOption, addMIF, addMFC = 200, 202, 204 // linux/mroute6.h
	s := t.draw()
	var requests []string
	for _, e := range entries(t.size, ofOneSource) {
		var mf6cctl [92]byte
		copy(mf6cctl[8:], e.Addr.AsSlice())
		copy(mf6cctl[36:], e.Group.AsSlice())
		binary.NativeEndian.PutUint32(mf6cctl[60:], 1<<1) // from MIF 0 to MIF 1
		requests = append(requests, string(mf6cctl[:]))
	}
	var fd int
	t.must(s.node.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMPV6)
		return err
	}))
	defer unix.Close(fd)
	t.must(unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, initOption, 1))
	for mif, port := range []int{s.node.To(s.up.Node).Index, s.node.To(s.down.Node).Index} {
		var mif6ctl [12]byte
		binary.NativeEndian.PutUint16(mif6ctl[:], uint16(mif))
		binary.NativeEndian.PutUint16(mif6ctl[4:], uint16(port))
		t.must(unix.SetsockoptString(fd, unix.IPPROTO_IPV6, addMIF, string(mif6ctl[:])))
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := t.clock(unix.CLOCK_THREAD_CPUTIME_ID)
	for _, request := range requests {
		t.must(unix.SetsockoptString(fd, unix.IPPROTO_IPV6, addMFC, request))
	}
	t.record(milliseconds(t.clock(unix.CLOCK_THREAD_CPUTIME_ID)-start), "cpu-ms")
	s.sample(entries(t.size, ofOneSource))
}

// rewriteAlone times the writes of the case Move on a bpf plane without a daemon.
func (t *trial) rewriteAlone(list []peer.Entry) (took time.Duration) {
	t.must(t.Node("alone").Do(func() error {
		plane, err := bpfplane.Open(bpfplane.Options{})
		if err != nil {
			return err
		}
		out := []mroute.IfIndex{3}
		for _, in := range []mroute.IfIndex{1, 2} {
			start := time.Now()
			for _, e := range list {
				err = cmp.Or(err, plane.Set(mroute.Entry{Flow: flowOf(e), In: in, Out: out}))
			}
			took = time.Since(start)
		}
		return errors.Join(err, plane.Close())
	}))
	return took
}
