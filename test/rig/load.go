package rig

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

// Raced reports whether the pimd under test was built with the race detector.
func Raced(t *testing.T) bool {
	t.Helper()
	info, err := buildinfo.ReadFile(program)
	labtest.Must(t, err)
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Unresolved counts the flows that ip6mr holds back while it waits for the daemon.
func (r *Rig) Unresolved(node *lab.Node) int {
	r.T.Helper()
	table, err := procNet(node, "ip6_mr_cache")
	if !os.IsNotExist(err) {
		r.Must(err)
	}
	return strings.Count(table, " -1 ") // for an incoming MIF
}

// PeakMemory returns the most bytes that the process has had resident.
func (d *Daemon) PeakMemory() (bytes uint64) {
	d.rig.T.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.Pid()))
	d.rig.Must(err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &bytes)
	d.rig.Must(err)
	return bytes << 10
}

// Descriptors counts the process's open files.
func (d *Daemon) Descriptors() int {
	d.rig.T.Helper()
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", d.Pid()))
	d.rig.Must(err)
	return len(files)
}
