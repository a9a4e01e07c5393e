package config_test

import (
	"fmt"
	"log"
	"net/netip"

	"pimd/config"
)

func Example() {
	cfg, warnings, err := config.Parse("pimd.toml", []byte(`
[[interface]]
name = "eth*"
mld_groups = ["!ff05::/16"]
`))
	if err != nil {
		log.Fatal(err)
	}
	eth0 := cfg.Interface("eth0")
	fmt.Println(len(warnings), eth0.HelloInterval, eth0.MLDGroups.Allows(netip.MustParseAddr("ff05::1")))
	// Output: 0 30s false
}

func ExampleConfig_Validate() {
	cfg := config.Default()
	cfg.RP.Enabled = true
	fmt.Println(cfg.Validate())
	// Output: config: rp.enabled: an RP needs rp.addresses, the addresses for which it is the RP
}
