package bfdsock

import (
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
)

const (
	nextHeaderOffset = 6
	hopLimitOffset   = 7
	networkHeader    = 1<<32 - 0x100000 // SKF_NET_OFF
)

var reject = bpf.RetConstant{}

// test is one field that a packet must have, or must not.
type test struct {
	load  bpf.Instruction
	value uint32
	equal bool
}

func allOf(tests ...test) sock.Option {
	var program []bpf.Instruction
	for _, t := range tests {
		jump := bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: t.value, SkipTrue: 1}
		if t.equal {
			jump.Cond = bpf.JumpEqual
		}
		program = append(program, t.load, jump, reject)
	}
	return sock.Filter(append(program, bpf.RetConstant{Val: math.MaxInt32})...)
}

// incoming takes BFD out of UDP datagrams.
func incoming(onLink bool) sock.Option {
	return allOf(
		test{bpf.LoadAbsolute{Off: 2, Size: 2}, port, true},
		test{bpf.LoadAbsolute{Off: networkHeader + hopLimitOffset, Size: 1}, hopLimit, onLink},
	)
}

// outgoing takes the BFD that this machine sends from another port than ours.
func outgoing(ourPort int) sock.Option {
	return allOf(
		test{bpf.LoadExtension{Num: bpf.ExtType}, unix.PACKET_OUTGOING, true},
		test{bpf.LoadExtension{Num: bpf.ExtProto}, unix.ETH_P_IPV6, true},
		test{bpf.LoadAbsolute{Off: ipv6.HeaderLen + 2, Size: 2}, port, true},
		test{bpf.LoadAbsolute{Off: nextHeaderOffset, Size: 1}, unix.IPPROTO_UDP, true},
		test{bpf.LoadAbsolute{Off: hopLimitOffset, Size: 1}, hopLimit, true},
		test{bpf.LoadAbsolute{Off: ipv6.HeaderLen, Size: 2}, uint32(ourPort), false},
	)
}
