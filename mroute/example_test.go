package mroute_test

import (
	"fmt"
	"net/netip"

	"pimd/mroute"
)

// A flow's first packet is a Miss. The answer is an entry, for Plane.Set.
func Example() {
	const uplink, lan mroute.IfIndex = 2, 3
	for _, source := range []string{"2001:db8::1", "fe80::1"} {
		flow := mroute.Flow{Source: netip.MustParseAddr(source), Group: netip.MustParseAddr("ff3e::8000:1")}
		if !flow.Routable() {
			fmt.Println(flow, "is never routed")
			continue
		}
		miss := mroute.Upcall{Kind: mroute.Miss, Flow: flow, In: uplink}
		entry := mroute.Entry{Flow: miss.Flow, In: miss.In, Out: []mroute.IfIndex{lan}}
		fmt.Println(entry.Flow, "goes from", entry.In, "to", entry.Out)
	}
	// Output:
	// (2001:db8::1, ff3e::8000:1) goes from 2 to [3]
	// (fe80::1, ff3e::8000:1) is never routed
}
