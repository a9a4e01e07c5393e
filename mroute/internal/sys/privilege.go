// Package sys holds what both planes ask of the operating system: privileges,
// sole use of a namespace, and sockets.
package sys

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Capability is a privilege of capabilities(7).
type Capability struct {
	name string
	bits uint64 // any one of them will do
}

// The capabilities that the planes use.
var (
	NetAdmin = Capability{"CAP_NET_ADMIN", 1 << unix.CAP_NET_ADMIN}
	NetRaw   = Capability{"CAP_NET_RAW", 1 << unix.CAP_NET_RAW}
	BPF      = Capability{"CAP_BPF", 1<<unix.CAP_BPF | 1<<unix.CAP_SYS_ADMIN}
)

// Require names those of the capabilities that the calling thread lacks.
func Require(capabilities ...Capability) error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("reading capabilities: %w", err)
	}
	effective := uint64(sets[1].Effective)<<32 | uint64(sets[0].Effective)
	var missing []string
	for _, c := range capabilities {
		if effective&c.bits == 0 {
			missing = append(missing, c.name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("%w: run as root, or grant %s", os.ErrPermission, strings.Join(missing, " and "))
	}
	return nil
}
