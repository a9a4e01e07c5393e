package ip6mr

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// The routing socket outlives a process in systemd's store, and the kernel
// cannot be asked what it is. So it carries a note in two options that mean
// nothing to a socket that never sends: SO_MARK and, for the table, SO_PRIORITY.
const (
	noteMagic   = 0x70696d00
	noteVersion = 2 // version 1 has fewer control messages, and its reader cannot take more
)

const upcallBuffer = 16 << 20

// Available returns nil if the kernel routes IPv6 multicast. It changes nothing.
func Available() error {
	if err := sys.Require(sys.NetRaw); err != nil {
		return err
	}
	var undo sys.Undo
	defer undo.Run() //nolint:errcheck // closes a socket that was only read
	fd, err := sys.ICMPSocket(&undo)
	if err != nil {
		return err
	}
	for _, needed := range []struct {
		option int
		config string
	}{{optVersion, "CONFIG_IPV6_MROUTE"}, {optPIM, "CONFIG_IPV6_PIMSM_V2"}} {
		if _, err := unix.GetsockoptInt(fd, unix.IPPROTO_IPV6, needed.option); errors.Is(err, unix.ENOPROTOOPT) {
			return unsupported(needed.config)
		} else if err != nil {
			return os.NewSyscallError("asking for multicast routing", err)
		}
	}
	return nil
}

// unsupported is the error for a kernel option that is missing.
type unsupported string

func (u unsupported) Error() string {
	return "this kernel was built without " + string(u) + `; set dataplane = "bpf", which does not need it`
}

func (unsupported) Unwrap() error { return errors.ErrUnsupported }

func openSocket(undo *sys.Undo, table uint32) (socket, error) {
	fd, err := sys.ICMPSocket(undo)
	if err != nil || table == defaultTable {
		return socket(fd), err
	}
	err = socket(fd).setInt(optTable, int(int32(table)))
	if errors.Is(err, unix.ENOPROTOOPT) {
		return -1, unsupported("CONFIG_IPV6_MROUTE_MULTIPLE_TABLES")
	}
	return socket(fd), os.NewSyscallError(fmt.Sprintf("choosing table %d", table), err)
}

// openRouter returns the table's one routing socket. The kernel forwards only
// while that is open, and sends it the upcalls.
func openRouter(undo *sys.Undo, table uint32, inherited []*os.File) (socket, error) {
	if s, found, err := inherit(undo, table, inherited); found || err != nil {
		return s, err
	}
	s, err := openSocket(undo, table)
	if err != nil {
		return s, err
	}
	if err := s.setInt(optInit, 1); errors.Is(err, unix.EADDRINUSE) {
		return s, fmt.Errorf("%w: it holds the kernel's multicast routing socket", mroute.ErrInUse)
	} else if err != nil {
		return s, os.NewSyscallError("MRT6_INIT", err)
	}
	return s, s.writeNote(noteMagic|noteVersion, table)
}

// inherit finds an earlier process's routing socket, and retires one that does not fit.
func inherit(undo *sys.Undo, table uint32, files []*os.File) (socket, bool, error) {
	for _, file := range files {
		fd, err := sys.Duplicate(file)
		if err != nil {
			continue
		}
		s := socket(fd)
		mark, itsTable := s.readNote()
		if mark > noteMagic && mark <= noteMagic|noteVersion && itsTable == table {
			undo.Add(func() error { return unix.Close(fd) })
			return s, true, errors.Join(unix.SetNonblock(fd, true), s.writeNote(noteMagic|noteVersion, table))
		}
		if mark&^0xff == noteMagic {
			err = s.retire()
		}
		if err = errors.Join(err, unix.Close(fd)); err != nil {
			return -1, false, fmt.Errorf("retiring an earlier routing socket: %w", err)
		}
	}
	return -1, false, nil
}

func (s socket) writeNote(mark int, table uint32) error {
	return os.NewSyscallError("marking the routing socket", errors.Join(
		unix.SetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_PRIORITY, int(int32(table))),
		unix.SetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_MARK, mark)))
}

// readNote gives zeros for any other descriptor.
func (s socket) readNote() (mark int, table uint32) {
	if protocol, _ := unix.GetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_PROTOCOL); protocol != unix.IPPROTO_ICMPV6 {
		return 0, 0
	}
	mark, _ = unix.GetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_MARK)
	priority, _ := unix.GetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_PRIORITY)
	return mark, uint32(priority)
}

// retire empties the table and gives it up, though systemd may keep the socket open.
func (s socket) retire() error {
	return errors.Join(s.writeNote(0, 0), s.flush(), s.setInt(optPIM, 0), os.NewSyscallError("MRT6_DONE", s.setInt(optDone, 0)))
}

// askForUpcalls prepares the routing socket.
func (s socket) askForUpcalls() error {
	return errors.Join(
		sys.GrowReceiveBuffer(int(s), upcallBuffer),
		askForTimestamps(int(s)),
		s.setInt(unix.IPV6_RECVFRAGSIZE, 1),
		s.setInt(unix.IPV6_RECVPKTINFO, 1),
		s.setInt(optPIM, 0), // the next setting takes hold only as a change from off
		s.setInt(optPIM, msgWrongMIFWhole),
	)
}

// except turns one expected error into success.
func except(expected, err error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}
