// Package host reads the settings of the machine that decide, outside pimd, what becomes of a stream.
package host

import (
	"os"
	"strconv"
	"strings"
)

// UnicastForwarding reports whether the kernel forwards IPv6 unicast from any
// of the interfaces, or cannot be asked.
func UnicastForwarding(interfaces []string) bool {
	const conf = "/proc/sys/net/ipv6/conf/"
	if all, _ := os.ReadFile(conf + "all/forwarding"); string(all) != "0\n" {
		return true
	}
	for _, name := range interfaces {
		if forced, _ := os.ReadFile(conf + name + "/force_forwarding"); string(forced) == "1\n" { // from Linux 6.17
			return true
		}
	}
	return false
}

// UnicastDiscards counts the packets for others that the kernel would not forward.
func UnicastDiscards() uint64 {
	text, _ := os.ReadFile("/proc/thread-self/net/snmp6") // zero if it cannot be read
	for line := range strings.Lines(string(text)) {
		if value, found := strings.CutPrefix(line, "Ip6InAddrErrors"); found {
			n, _ := strconv.ParseUint(strings.TrimSpace(value), 10, 64)
			return n
		}
	}
	return 0
}
