package ip6mr_test

import (
	"errors"
	"log"

	"pimd/mroute"
	"pimd/mroute/ip6mr"
)

// This forwards every flow that arrives on eth0 to eth1. It takes over the
// table of the namespace that it runs in, so `go test` only compiles it.
func Example() {
	plane, err := ip6mr.Open(ip6mr.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer plane.Close()
	in, out := mroute.Link{Index: 2, Name: "eth0", MTU: 1500}, mroute.Link{Index: 3, Name: "eth1", MTU: 1500}
	outputs := []mroute.IfIndex{out.Index}
	for err = errors.Join(plane.AddInterface(in), plane.AddInterface(out)); err == nil; {
		for _, u := range <-plane.Upcalls() {
			if u.Kind != mroute.Miss || u.In != in.Index {
				continue
			}
			err = errors.Join(err, plane.Set(mroute.Entry{Flow: u.Flow, In: u.In, Out: outputs}))
			if u.Packet != nil { // it came before the entry, and is ours to forward
				u.Packet[7]-- // the hop limit
				err = errors.Join(err, plane.Send(u.Packet, outputs, nil))
			}
		}
	}
	log.Print(err)
}
