package ip6mr

import (
	"encoding/binary"
	"math"
	"os"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/transmit"
)

// Classic socket filters, which need no privilege.

type filter = []bpf.Instruction

// Offsets in the IPv6 header.
const (
	atLength     = 4
	atNextHeader = 6
	atHopLimit   = 7
	atSource     = 8
	atGroup      = 24
)

var (
	loadPacketType = bpf.LoadExtension{Num: bpf.ExtType}
	drop           = bpf.RetConstant{Val: 0}
	takeHeader     = bpf.RetConstant{Val: ipv6.HeaderLen}
	takeWhole      = bpf.RetConstant{Val: math.MaxInt32}
)

func loadByte(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 1} }

func mask(bits uint32) bpf.Instruction { return bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: bits} }

// require drops a packet unless what load yields passes the test.
func require(test bpf.JumpTest, value uint32, load ...bpf.Instruction) filter {
	return append(load, bpf.JumpIf{Cond: test, Val: value, SkipTrue: 1}, drop)
}

// upcallFilter cuts wrong-interface reports down to their header. Reports of our
// own packets, looped back to a local listener, shrink to an echo. Dropping
// them instead would make the kernel log a warning.
func upcallFilter() filter {
	return filter{
		loadByte(1),
		bpf.TAX{},
		loadPacketType,
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.PACKET_LOOPBACK, SkipTrue: 5},
		bpf.LoadExtension{Num: bpf.ExtMark},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: transmit.Mark, SkipTrue: 2},
		bpf.TXA{},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: msgWrongMIFWhole, SkipTrue: 1},
		bpf.RetConstant{Val: echoLength},
		bpf.TXA{},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: msgWrongMIFWhole, SkipTrue: 1},
		takeWhole,
		bpf.RetConstant{Val: messageLength},
	}
}

// arrivingMulticast rejects unicast in its first three instructions.
func arrivingMulticast() filter {
	return slices.Concat(
		require(bpf.JumpEqual, 0xff, loadByte(atGroup)),
		require(bpf.JumpNotEqual, unix.PACKET_OTHERHOST, loadPacketType),
	)
}

// hopLimitFilter takes the header of a packet that would be routed but for its hop limit.
func hopLimitFilter() filter {
	return slices.Concat(
		arrivingMulticast(),
		require(bpf.JumpLessOrEqual, 1, loadByte(atHopLimit)),
		require(bpf.JumpGreaterOrEqual, 3, loadByte(atGroup+1), mask(0x0f)),
		require(bpf.JumpNotEqual, unix.IPPROTO_HOPOPTS, loadByte(atNextHeader)), // MLD is meant to go no further
		require(bpf.JumpNotEqual, 0xfe80, bpf.LoadAbsolute{Off: atSource, Size: 2}, mask(0xffc0)),
		filter{takeHeader},
	)
}

// sizeRange is of packets, with their IPv6 header.
type sizeRange struct{ above, upTo int }

// sizeFilter takes the headers of multicast packets by their size.
func sizeFilter(sizes sizeRange) filter {
	loadLength := bpf.LoadExtension{Num: bpf.ExtLen}
	return slices.Concat(
		arrivingMulticast(),
		require(bpf.JumpGreaterThan, uint32(sizes.above), loadLength),
		require(bpf.JumpLessOrEqual, uint32(sizes.upTo)),
		filter{takeHeader},
	)
}

// flowFilter takes the packets of some flows.
func flowFilter(flows []mroute.Flow) filter {
	var digests []uint32
	for _, flow := range flows {
		digests = append(digests, digest(0, flow))
	}
	return slices.Concat(
		arrivingMulticast(),
		require(bpf.JumpGreaterThan, 1, loadByte(atHopLimit)),
		filter{bpf.LoadConstant{Dst: bpf.RegA}},
		requireDigest(digests),
		filter{takeWhole},
	)
}

// departureFilter takes the headers of some flows as they leave.
func departureFilter(departures []departure) filter {
	var digests []uint32
	for _, d := range departures {
		digests = append(digests, digest(uint32(d.out), d.Flow))
	}
	return slices.Concat(
		require(bpf.JumpEqual, unix.PACKET_OUTGOING, loadPacketType),
		require(bpf.JumpEqual, unix.ETH_P_IPV6, bpf.LoadExtension{Num: bpf.ExtProto}),
		filter{bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}},
		requireDigest(digests),
		filter{takeHeader},
	)
}

// requireDigest passes up to 255 flows, and by chance a few others. It starts
// from the accumulator. Whole addresses would outgrow the memory that a socket
// may have for a filter.
func requireDigest(digests []uint32) (program filter) {
	for offset := uint32(atSource); offset < ipv6.HeaderLen; offset += 4 {
		program = append(program, bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: digestFactor}, bpf.TAX{},
			bpf.LoadAbsolute{Off: offset, Size: 4}, bpf.ALUOpX{Op: bpf.ALUOpAdd})
	}
	for i, sum := range digests {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: sum, SkipTrue: uint8(len(digests) - i)})
	}
	return append(program, drop)
}

const digestFactor = 0x01000193

func digest(sum uint32, flow mroute.Flow) uint32 {
	for word := range slices.Chunk(append(flow.Source.AsSlice(), flow.Group.AsSlice()...), 4) {
		sum = sum*digestFactor + binary.BigEndian.Uint32(word)
	}
	return sum
}

func attachFilter(fd int, program filter) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(raw))
	for i, in := range raw {
		code[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	return os.NewSyscallError("SO_ATTACH_FILTER",
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}))
}
