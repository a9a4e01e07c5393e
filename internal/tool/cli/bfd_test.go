package cli

import (
	"net/netip"
	"os"
	"strings"
	"testing"

	"pimd/internal/api"
)

func TestGuideShowsWhatShowBFDPrints(t *testing.T) {
	rows := []api.BFDSession{
		{Role: api.BFDOwn, State: api.BFDUp, RemoteState: api.BFDUp, IsNeighbor: true, Since: 7500, Interval: 0.1, DetectionTime: 0.3},
		{Role: api.BFDFollowing, State: api.BFDUp, RemoteState: api.BFDUp, IsNeighbor: true, Since: 7500, Interval: 0.3, DetectionTime: 0.9},
		{Role: api.BFDOwn, State: api.BFDDown, Since: 12, Interval: 1, Failures: 1, LastFailure: "detection time expired"},
	}
	var out strings.Builder
	err := List(Output{Writer: &out}, BFDColumns, func(yield func(api.BFDSession, error) bool) {
		addr := netip.MustParseAddr("fe80::1")
		for _, row := range rows {
			addr = addr.Next()
			if row.Interface, row.Address = "eth0", addr; !yield(row, nil) {
				return
			}
		}
	})
	guide, _ := os.ReadFile("../../../docs/bfd.md")
	if err != nil || !strings.Contains(string(guide), "$ pimd show bfd\n"+out.String()+"```") {
		t.Errorf("docs/bfd.md should show (%v)\n%s", err, &out)
	}
}
