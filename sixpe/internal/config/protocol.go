package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Protocol is the number with which the kernel records who made a route.
type Protocol uint8

// OwnProtocol marks sixped's routes. It is not RTPROT_BGP, whose routes zebra
// takes for leftovers of its own and removes.
const OwnProtocol Protocol = 66

// protocols has the names that ip-route prints.
var protocols = map[string]Protocol{
	"kernel": unix.RTPROT_KERNEL,
	"boot":   unix.RTPROT_BOOT,
	"static": unix.RTPROT_STATIC,
	"ra":     unix.RTPROT_RA,
	"zebra":  unix.RTPROT_ZEBRA,
	"bird":   unix.RTPROT_BIRD,
	"dhcp":   unix.RTPROT_DHCP,
	"babel":  unix.RTPROT_BABEL,
	"bgp":    unix.RTPROT_BGP,
	"isis":   unix.RTPROT_ISIS,
	"ospf":   unix.RTPROT_OSPF,
}

func parseProtocol(text string) (Protocol, error) {
	if p, ok := protocols[text]; ok {
		return p, nil
	}
	n, err := strconv.ParseUint(text, 10, 8)
	switch {
	case err != nil || n == 0:
		names := strings.Join(slices.Sorted(maps.Keys(protocols)), ", ")
		return 0, fmt.Errorf("it is neither a number from 1 to 255 nor one of %s", names)
	case Protocol(n) == OwnProtocol:
		return 0, errors.New("these are sixped's own routes")
	}
	return Protocol(n), nil
}

func (p Protocol) String() string {
	for name, number := range protocols {
		if number == p {
			return name
		}
	}
	return strconv.Itoa(int(p))
}
