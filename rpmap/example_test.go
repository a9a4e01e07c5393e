package rpmap_test

import (
	"fmt"
	"net/netip"

	"pimd/rpmap"
)

func Example() {
	m := rpmap.New(rpmap.Options{Static: []rpmap.Entry{
		{Groups: netip.MustParsePrefix("ff00::/8"), RP: netip.MustParseAddr("2001:db8::1")},
	}})
	for _, group := range []string{"ff7e:740:2001:db8:beef:feed::1", "ff05::1", "ff3e::8000:1", "ff7e:40:2001:db8::1"} {
		if result := m.Lookup(netip.MustParseAddr(group)); result.Reason == 0 {
			fmt.Println(result.RP, result.Origin)
		} else {
			fmt.Println("no RP:", result.Reason)
		}
	}
	// Output:
	// 2001:db8:beef:feed::7 embedded
	// 2001:db8::1 static
	// no RP: source-specific groups have no RP
	// no RP: the embedded RP interface ID is 0, which is reserved
}

func ExampleEmbed() {
	fmt.Println(rpmap.Embed(netip.MustParseAddr("2001:db8:beef:feed::7"), 0xe, 0x1234))
	_, err := rpmap.Embed(netip.MustParseAddr("2001:db8::10"), 0xe, 1)
	fmt.Println(err)
	// Output:
	// ff7e:740:2001:db8:beef:feed:0:1234 <nil>
	// cannot embed 2001:db8::10: its last 64 bits must be a number from 1 to f, as in 2001:db8::1
}

func ExampleSplit() {
	fields, _ := rpmap.Split(netip.MustParseAddr("ff75:320:2001:db8:dead::9"))
	rp, _ := fields.RP()
	fmt.Printf("scope %d, plen %d, prefix %016x, ID %d, RP %v\n", fields.Scope, fields.Plen, fields.Prefix, fields.GroupID, rp)
	// Output: scope 5, plen 32, prefix 20010db8dead0000, ID 9, RP 2001:db8::3
}
