package rig

import "golang.org/x/sys/unix"

// CapMemory has the kernel refuse the process more writable memory than that, which ends it.
// The race detector's own memory fits under no useful cap.
func (d *Daemon) CapMemory(bytes uint64) {
	d.rig.T.Helper()
	if !Raced(d.rig.T) {
		d.rig.Must(unix.Prlimit(d.Pid(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: bytes, Max: bytes}, nil))
	}
}
