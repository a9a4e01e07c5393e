package bpf

import (
	"encoding/binary"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// changes knows the interfaces whose link, qdiscs or filters have changed.
// Notifications wait in the socket until they are asked for.
type changes struct {
	fd      int
	changed map[mroute.IfIndex]bool
}

func openChanges(undo *sys.Undo) (*changes, error) {
	fd, err := sys.Socket(undo, unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_TC})
	return &changes{fd, map[mroute.IfIndex]bool{}}, os.NewSyscallError("subscribing to links and filters", err)
}

func (c *changes) note(index mroute.IfIndex) { c.changed[index] = true }

// take returns the changes since the last call, and whether none was missed.
func (c *changes) take() (changed map[mroute.IfIndex]bool, complete bool) {
	// Both ifinfomsg and tcmsg have the ifindex as their second word.
	var start [unix.SizeofNlMsghdr + 8]byte
	changed, complete, c.changed = c.changed, true, map[mroute.IfIndex]bool{}
	for {
		n, err := unix.Read(c.fd, start[:])
		switch {
		case errors.Is(err, unix.ENOBUFS):
			complete = false
		case err != nil:
			return changed, complete && errors.Is(err, unix.EAGAIN) && !changed[sharedBlock]
		case n == len(start):
			changed[mroute.IfIndex(binary.NativeEndian.Uint32(start[n-4:]))] = true
		}
	}
}
