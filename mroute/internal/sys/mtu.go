package sys

import (
	"bytes"
	"os"
	"strconv"
)

// IPv6MTU returns net.ipv6.conf.NAME.mtu, which may be below the link's own.
// The kernel announces no change of it.
func IPv6MTU(name string, linkMTU int) int {
	text, _ := os.ReadFile("/proc/sys/net/ipv6/conf/" + name + "/mtu") // absent where IPv6 is not
	if mtu, err := strconv.Atoi(string(bytes.TrimSpace(text))); err == nil {
		return min(mtu, linkMTU)
	}
	return linkMTU
}
