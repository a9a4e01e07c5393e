package sys

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// A predecessor that was just killed may need a moment to let go.
const (
	claimPatience = 500 * time.Millisecond
	claimRetry    = 10 * time.Millisecond
)

// ClaimInstance makes the caller the one daemon of a VRF, or of none, in this
// network namespace, and the one user of the named plane there.
func ClaimInstance(undo *Undo, plane, vrf string) error {
	if err := ClaimPlane(undo, "daemon", vrf); err != nil {
		return err
	}
	return ClaimPlane(undo, plane, vrf)
}

// ClaimPlane makes the caller the one user of a plane. The claim is an abstract
// socket address: each namespace has its own, and it ends with the process.
func ClaimPlane(undo *Undo, plane, vrf string) error {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("claiming the namespace: %w", err)
	}
	undo.Add(func() error { return unix.Close(fd) })
	name := "@pimd/" + plane + "/" + vrf
	for deadline := time.Now().Add(claimPatience); ; time.Sleep(claimRetry) {
		switch err := unix.Bind(fd, &unix.SockaddrUnix{Name: name}); {
		case err == nil:
			return nil
		case !errors.Is(err, unix.EADDRINUSE):
			return fmt.Errorf("claiming %s: %w", name, err)
		case time.Now().After(deadline):
			return fmt.Errorf("%w (`ss -xap` shows who holds %s)", mroute.ErrInUse, name)
		}
	}
}
