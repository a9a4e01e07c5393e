package why

import (
	"strings"
	"testing"

	"pimd/mroute"
	"pimd/pim"
)

func TestASilentAssertWinnerIsToldOfALoop(t *testing.T) {
	for assert, want := range map[pim.State]bool{pim.StateWinner: true, "": false} {
		c := Case{
			SourceTree: pim.Route{Downstream: []pim.Downstream{{IfIndex: 2, Join: pim.StateJoin, Assert: assert}}},
			Name:       func(mroute.IfIndex) string { return "lan" },
		}
		if advice := c.counters().advice; strings.Contains(advice, "We have won the Assert on lan") != want {
			t.Errorf("in the Assert state %q, the advice is %q", assert, advice)
		}
	}
}
