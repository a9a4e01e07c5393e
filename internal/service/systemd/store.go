package systemd

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"syscall"

	"github.com/coreos/go-systemd/v22/activation"
	"golang.org/x/sys/unix"
)

// validName is the rule of sd_notify(3) for FDNAME: printable ASCII without a colon.
var validName = regexp.MustCompile(`^[ -9;-~]{1,255}$`)

// Store adds files or sockets to the unit's file descriptor store, which keeps
// them open across restarts. The unit needs FileDescriptorStoreMax.
func Store(name string, files ...syscall.Conn) error {
	if err := checkName(name); err != nil || !Managed() {
		return err
	}
	for _, file := range files {
		// With polling, systemd would drop a socket on which an ICMP error is pending.
		if err := notifyWithFile("FDSTORE=1\nFDPOLL=0\nFDNAME="+name, file); err != nil {
			return fmt.Errorf("store %s with systemd: %w", name, err)
		}
	}
	return nil
}

// Remove closes all that the store holds under a name.
func Remove(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	return notify("FDSTOREREMOVE=1\nFDNAME=" + name)
}

// Stored returns, by name, the files that the store held when the process
// started. Only the first call gets them, and its caller owns them.
func Stored() map[string][]*os.File { return activation.FilesWithNames() }

func checkName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%q cannot name a stored file: use 1 to 255 ASCII characters and no colon", name)
	}
	return nil
}

// notifyWithFile is sd_pid_notify_with_fds(3), which go-systemd lacks.
func notifyWithFile(state string, file syscall.Conn) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)

	manager := &unix.SockaddrUnix{Name: os.Getenv("NOTIFY_SOCKET")}
	var sendErr error
	err = raw.Control(func(fd uintptr) {
		sendErr = unix.Sendmsg(socket, []byte(state), unix.UnixRights(int(fd)), manager, 0)
	})
	return errors.Join(err, sendErr)
}
