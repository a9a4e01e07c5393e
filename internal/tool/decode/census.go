package decode

import (
	"fmt"

	pim "pimd/pim/wire"
)

// census counts frames by kind, to explain a capture that yields no message.
type census struct {
	frames, ipv6, ipv4 int
	ipv4PIM, igmp      int
}

func (c *census) add(ip []byte) {
	const ipv4Len, protocolAt, igmp = 20, 9, 2
	c.frames++
	switch {
	case len(ip) < ipv4Len:
	case ip[0]>>4 == 6:
		c.ipv6++
	case ip[0]>>4 == 4:
		c.ipv4++
		switch ip[protocolAt] {
		case pim.Protocol:
			c.ipv4PIM++
		case igmp:
			c.igmp++
		}
	}
}

func (c census) String() string {
	if c.frames == 0 {
		return "the capture has no frames"
	}
	text := fmt.Sprintf("no IPv6 PIM or MLD message; frames: %d IPv6, %d IPv4, %d other", c.ipv6, c.ipv4, c.frames-c.ipv6-c.ipv4)
	if c.ipv4PIM+c.igmp > 0 {
		text += fmt.Sprintf(". The IPv4 has %d PIM and %d IGMP, which pimd does not read: try tcpdump -nv -r", c.ipv4PIM, c.igmp)
	}
	return text
}
