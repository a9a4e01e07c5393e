package rawsock

import (
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
)

// Message types of PIM (RFC 7761 section 4.9) and of MLD (RFC 9777 section 5).
const (
	typeHello    = 0
	typeRegister = 1

	typeQuery    = 130
	typeReportV1 = 131
	typeDone     = 132
	typeReportV2 = 143

	typeSolicitation = 152 // RFC 4286 section 4.1
)

var reportTypes = []uint8{typeReportV1, typeDone, typeReportV2}

var (
	accept = bpf.RetConstant{Val: math.MaxInt32}
	reject = bpf.RetConstant{}

	loadPIMType    = []bpf.Instruction{bpf.LoadAbsolute{Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0x0f}}
	loadPacketType = bpf.LoadExtension{Num: bpf.ExtType}
)

// when returns a verdict if the accumulator has one of the values.
func when(verdict bpf.RetConstant, values ...uint8) (code []bpf.Instruction) {
	for _, v := range values {
		code = append(code, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(v), SkipFalse: 1}, verdict)
	}
	return code
}

type program []bpf.Instruction

func (p program) then(code ...bpf.Instruction) program { return append(p, code...) }

func (p program) otherwise(verdict bpf.RetConstant) sock.Option {
	return sock.Filter(p.then(verdict)...)
}

func pimFilter(messageType uint8) sock.Option {
	return program{}.then(loadPIMType...).then(when(accept, messageType)...).otherwise(reject)
}

// controlFilter also takes an empty message, which has no type, to be counted.
func controlFilter() sock.Option {
	return program{bpf.LoadExtension{Num: bpf.ExtLen}}.then(when(accept, 0)...).
		then(loadPIMType...).then(when(reject, typeHello, typeRegister)...).otherwise(accept)
}

// loopedFilter takes what this host sent. A VRF relabels that as sent to the
// host, like all that comes from a tunnel.
func loopedFilter(inVRF bool) sock.Option {
	p := program{loadPacketType}.then(when(accept, unix.PACKET_LOOPBACK)...)
	if inVRF {
		p = p.then(when(accept, unix.PACKET_HOST)...)
	}
	return all(p.otherwise(reject), enable(unix.IPV6_RECVHOPOPTS))
}

// wireFilter takes MLD out of whole IPv6 packets. It runs on all that the
// machine receives, so the rest is refused within a few instructions.
func wireFilter() sock.Option {
	const nextHeader, maxExtensions = 6, 3
	// At each step A is the type of the header at offset X.
	p := program{bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6.HeaderLen}, bpf.LoadAbsolute{Off: nextHeader, Size: 1}}
	passExtension := program{
		bpf.LoadIndirect{Size: 1}, bpf.StoreScratch{Src: bpf.RegA},
		bpf.LoadIndirect{Off: 1, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: 8},
		bpf.ALUOpX{Op: bpf.ALUOpAdd}, bpf.TAX{},
		bpf.LoadScratch{Dst: bpf.RegA},
	}
	for left := maxExtensions; left > 0; left-- {
		rest := uint8(left*(2+len(passExtension)) - 2)
		p = p.then(
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_HOPOPTS, SkipTrue: 1},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_DSTOPTS, SkipFalse: rest},
		).then(passExtension...)
	}
	return p.then(bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_ICMPV6, SkipTrue: 1}, reject).
		then(loadPacketType).then(when(reject, unix.PACKET_OTHERHOST)...). // as from a VLAN that is not ours
		then(bpf.LoadIndirect{Size: 1}).then(when(accept, typeQuery, typeSolicitation)...).then(when(accept, reportTypes...)...).
		otherwise(reject)
}
