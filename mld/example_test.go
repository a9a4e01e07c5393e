package mld_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"pimd/config"
	"pimd/mld"
	"pimd/mld/wire"
	"pimd/mroute"
)

// A host joins a group and falls silent, until its membership expires.
func Example() {
	cfg := config.Default()
	cfg.Interfaces = []config.Interface{config.DefaultInterface("eth0")}
	start := time.Now()
	now := start
	router, err := mld.New(mld.Options{
		Config: cfg,
		SetInterest: func(_ mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
			fmt.Println(now.Sub(start), flow, "wanted:", interest == mroute.Include)
			return true
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	join := &wire.Report{Records: []wire.Record{{Type: wire.ToExclude, Group: netip.MustParseAddr("ff0e::1")}}}
	report, err := wire.Packet(2, join, netip.MustParseAddr("fe80::9"), wire.AllMLDv2Routers)
	if err != nil {
		log.Fatal(err)
	}

	router.Advance(now)
	router.SetLink(mroute.Link{Index: 2, Name: "eth0", MTU: 1500, Up: true, Address: netip.MustParseAddr("fe80::1")})
	router.Receive(report)
	for router.Settle(); router.Interface(2).Groups > 0; router.Settle() { // Settle returns the packets to send
		now = router.Next()
		router.Advance(now)
	}
	// Output:
	// 0s (*, ff0e::1) wanted: true
	// 4m30s (*, ff0e::1) wanted: false
}
