package bfdsock

import (
	"crypto/rand"
	"fmt"
	"os"
	"strings"
)

// PortTaken reports whether a socket has BFD's port. Trying to bind it would shut out a daemon that starts just then.
// If the kernel will not say, it is safer to assume so.
func PortTaken() bool {
	table, err := os.ReadFile("/proc/net/udp6")
	if err != nil {
		return true
	}
	suffix := fmt.Sprintf(":%04X", port)
	for line := range strings.Lines(string(table)) {
		_, rest, _ := strings.Cut(line, ": ")
		if local, _, _ := strings.Cut(rest, " "); strings.HasSuffix(local, suffix) {
			return true
		}
	}
	return false
}

// BootSecret is random, and the same for every process until the machine restarts.
func BootSecret() []byte {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return []byte(rand.Text()) // sessions then begin anew with each process
	}
	return id
}
