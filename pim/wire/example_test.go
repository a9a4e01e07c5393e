package wire_test

import (
	"fmt"
	"log"
	"net/netip"

	"pimd/pim/wire"
)

func Example() {
	me, upstream := netip.MustParseAddr("fe80::2"), netip.MustParseAddr("fe80::1")
	join := wire.JoinPrune{Upstream: upstream, Holdtime: 210, Groups: []wire.GroupSet{{
		Group: netip.MustParsePrefix("ff3e::1/128"),
		Joins: []wire.Source{{Addr: netip.MustParseAddr("2001:db8::5")}},
	}}}
	msg, err := join.Append(nil, me, wire.AllPIMRouters)
	if err != nil {
		log.Fatal(err)
	}

	t, err := wire.Check(me, wire.AllPIMRouters, msg)
	if err != nil {
		log.Fatal(err)
	}
	var heard wire.JoinPrune
	if err := heard.Decode(msg); err != nil {
		log.Fatal(err)
	}
	fmt.Println(t, heard.Groups[0].Group, heard.Groups[0].Joins[0].Addr)
	// Output: Join/Prune ff3e::1/128 2001:db8::5
}
