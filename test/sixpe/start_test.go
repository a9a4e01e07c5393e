package sixpe_test

import (
	"context"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"pimd/sixpe"
	"pimd/test/labtest"
)

// A new namespace has no label table, if its kernel has MPLS at all.
func TestUnfitKernelGetsAClearError(t *testing.T) {
	want := "net.mpls.platform_labels is 0"
	if kernelMPLS() != nil {
		want = "this kernel has no MPLS routing"
	}
	l, dir := labtest.New(t), t.TempDir()
	p := &pe{Node: l.Router("pe"), file: filepath.Join(dir, "sixped.toml"), socket: filepath.Join(dir, "s")}
	must(t, l.Err())
	p.write(t, "as = 65000\nrouter_id = '198.51.100.1'")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	err := p.Do(func() error { return sixpe.Run(ended, p.file, io.Discard) })
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}
