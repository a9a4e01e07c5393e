package bpf_test

import (
	"errors"
	"log"
	"net/netip"
	"time"

	"pimd/mroute"
	"pimd/mroute/bpf"
)

// This forwards one flow from eth0 to eth1 for a minute. It changes the
// interfaces of the namespace that it runs in, so `go test` only compiles it.
func Example() {
	plane, err := bpf.Open(bpf.Options{Lapse: 10 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	defer plane.Close()
	in, out := mroute.Link{Index: 2, Name: "eth0"}, mroute.Link{Index: 3, Name: "eth1"}
	flow := mroute.Flow{Source: netip.MustParseAddr("2001:db8::1"), Group: netip.MustParseAddr("ff3e::8000:1")}
	err = errors.Join(plane.AddInterface(in), plane.AddInterface(out),
		plane.Set(mroute.Entry{Flow: flow, In: in.Index, Out: []mroute.IfIndex{out.Index}}))
	// Should this process die, forwarding lapses 10 s after its last Maintain.
	for end := time.Now().Add(time.Minute); err == nil && time.Now().Before(end); time.Sleep(3 * time.Second) {
		err = plane.Maintain()
	}
	if err != nil {
		log.Print(err)
	}
}
