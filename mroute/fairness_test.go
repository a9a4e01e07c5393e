package mroute_test

import (
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

// Nobody reads during the flood, which is more than the kernel holds.
func TestFloodOnOneInterfaceLeavesRoomForAnother(t *testing.T) {
	const count, size = 1000, 60_000
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		r.run("ip", "link set r102 mtu 65000")
		r.inWorld(func() { r.run("ip", "link set w102 mtu 65000") })
		stored := r.store()
		check(t, r.Detach())
		for n := range count + 5000 { // the small ones fill what the large leave
			check(t, sendFrom(r.sender, r.far[b], nthFlow(n), dataPort, payload(n, map[bool]int{true: size, false: 4}[n < count])))
		}
		r.send(a, flow, 1)
		check(t, r.fence())
		sent := time.Now()
		r.start(stored)
		upcalls := r.upcalls()
		i := slices.IndexFunc(upcalls, func(u mroute.Upcall) bool { return u.Flow == flow })
		if i < 0 || len(upcalls) > count+5000 {
			t.Fatalf("%d upcalls came, and the other interface's as number %d", len(upcalls), i)
		}
		if late := upcalls[i].Arrived.Sub(sent); late > time.Millisecond || late < -patience {
			t.Errorf("it is said to have come %v after it was sent", late)
		}
	})
}

// squat binds the daemon's names as a user without privileges.
func (r *rig) squat() (release func()) {
	const user = 12345
	var fds []int
	must.Value(unix.SetfsuidRetUid(user)) // of this thread alone. It owns the sockets
	for _, name := range []string{"daemon/", "bpf/", "ip6mr/", "daemon//x"} {
		fd := must.Value(unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
		fds = append(fds, fd)
		check(r.t, unix.Bind(fd, &unix.SockaddrUnix{Name: "@pimd/" + name}))
	}
	must.Value(unix.SetfsuidRetUid(0))
	return func() {
		for _, fd := range fds {
			unix.Close(fd)
		}
	}
}

func TestSquatterKeepsNoDaemonOut(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		check(t, r.Close())
		release := r.squat()
		check(t, r.kind.purge(nil))
		r.start(nil)
		if failure, _ := r.spawn(nil, r.kind.allBut("")...); !strings.Contains(failure, mroute.ErrInUse.Error()) {
			t.Errorf("a second daemon: %s", failure)
		}
		release()
		if _, err := r.kind.open(nil); !errors.Is(err, mroute.ErrInUse) {
			t.Errorf("a second daemon, once the name is free: %v", err)
		}
		check(t, r.Maintain())
		if _, err := net.Listen("unix", "@pimd/daemon/"); !errors.Is(err, unix.EADDRINUSE) {
			t.Errorf("binding the name, as an older release does: %v", err)
		}
	})
}
