package wire_test

import (
	"fmt"
	"log"
	"net/netip"

	"pimd/mld/wire"
)

func Example() {
	host := netip.MustParseAddr("fe80::9")
	join := wire.Report{Records: []wire.Record{{Type: wire.ToExclude, Group: netip.MustParseAddr("ff0e::1")}}}
	msg, err := join.Append(nil, host, wire.AllMLDv2Routers)
	if err != nil {
		log.Fatal(err)
	}

	var decoder wire.Decoder
	heard, err := decoder.Decode(msg)
	if err != nil {
		log.Fatal(err)
	}
	if report, ok := heard.(*wire.Report); ok && wire.ChecksumOK(msg, host, wire.AllMLDv2Routers) {
		fmt.Println(report.Records[0].Type, report.Records[0].Group)
	}
	// Output: to_ex ff0e::1
}
