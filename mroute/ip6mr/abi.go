package ip6mr

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// The socket options of linux/mroute6.h.
const (
	optInit    = 200
	optDone    = 201
	optAddMIF  = 202
	optDelMIF  = 203
	optAddMFC  = 204
	optDelMFC  = 205
	optVersion = 206
	optPIM     = 208
	optTable   = 209
	optFlush   = 212
)

const (
	maxMIFs      = 32
	mifRegister  = 1   // MIFF_REGISTER
	flushAll     = 0xf // entries and MIFs, static or not
	defaultTable = unix.RT_TABLE_MAIN
	familyIP6MR  = 129 // RTNL_FAMILY_IP6MR
)

// The kinds of upcall.
const (
	msgNoCache       = 1
	msgWholePacket   = 3
	msgWrongMIFWhole = 4
)

// mif is the number of a slot in the kernel's table of multicast interfaces.
type mif uint16

// mifControl is struct mif6ctl.
type mifControl struct {
	mif       mif
	flags     uint8
	threshold uint8
	ifindex   uint16
	_         uint16
	_         uint32
}

// cacheControl is struct mf6cctl. Its set is of 32-bit words on every architecture.
type cacheControl struct {
	source, group unix.RawSockaddrInet6
	parent        mif
	_             uint16
	outputs       uint32
	_             [7]uint32
}

// message is struct mrt6msg, the start of every upcall.
type message struct {
	zero, kind    uint8
	mif           mif
	_             uint32
	source, group [16]byte
}

const messageLength = 40

// None of these holds a long or a pointer. This fails to compile wherever a layout is not the kernel's.
var (
	_ [12]byte            = [unsafe.Sizeof(mifControl{})]byte{}
	_ [4]byte             = [unsafe.Offsetof(mifControl{}.ifindex)]byte{}
	_ [92]byte            = [unsafe.Sizeof(cacheControl{})]byte{}
	_ [56]byte            = [unsafe.Offsetof(cacheControl{}.parent)]byte{}
	_ [60]byte            = [unsafe.Offsetof(cacheControl{}.outputs)]byte{}
	_ [messageLength]byte = [unsafe.Sizeof(message{})]byte{}
	_ [8]byte             = [unsafe.Offsetof(message{}.source)]byte{}
)

// dropEntry accepts nothing, as no packet arrives on the register MIF.
func dropEntry(flow mroute.Flow) cacheControl {
	return cacheControl{
		source: unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: flow.Source.As16()},
		group:  unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: flow.Group.As16()},
		parent: registerMIF,
	}
}

// socket is a raw ICMPv6 socket, which takes the options above.
type socket int

func (s socket) setInt(option, value int) error {
	return unix.SetsockoptInt(int(s), unix.IPPROTO_IPV6, option, value)
}

func (s socket) set(option int, value []byte) error {
	return unix.SetsockoptString(int(s), unix.IPPROTO_IPV6, option, unsafe.String(&value[0], len(value)))
}

func (s socket) addMIF(control mifControl) error {
	control.threshold = 1
	return os.NewSyscallError("MRT6_ADD_MIF", s.set(optAddMIF, sys.Bytes(&control)))
}

// deleteMIF passes over a MIF that went with its interface.
func (s socket) deleteMIF(slot mif) error {
	return os.NewSyscallError("MRT6_DEL_MIF", except(unix.EADDRNOTAVAIL, s.set(optDelMIF, sys.Bytes(&slot))))
}

// routedTo returns how many packets the table has sent to a MIF.
func (s socket) routedTo(slot mif) (uint, error) {
	const getMIFCount = unix.SIOCPROTOPRIVATE // SIOCGETMIFCNT_IN6
	request := struct {                       // sioc_mif_req6, whose counts are C longs
		mif                 mif
		_, packetsOut, _, _ uint
	}{mif: slot}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(s), getMIFCount, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return 0, errno
	}
	return request.packetsOut, nil
}

func (s socket) addEntry(control cacheControl) error {
	return os.NewSyscallError("MRT6_ADD_MFC", s.set(optAddMFC, sys.Bytes(&control)))
}

func (s socket) deleteEntry(flow mroute.Flow) error {
	control := dropEntry(flow)
	return os.NewSyscallError("MRT6_DEL_MFC", except(unix.ENOENT, s.set(optDelMFC, sys.Bytes(&control))))
}

func (s socket) flush() error {
	return os.NewSyscallError("MRT6_FLUSH", s.setInt(optFlush, flushAll))
}
