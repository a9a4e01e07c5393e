// Package netns tests the built pimd with real kernels and real sockets, on
// each data plane that the kernel has. Checksum offload stays on throughout.
package netns

import (
	"os"
	"testing"

	"pimd/test/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }
