package sys

import (
	"encoding/binary"
	"os"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/unix_diag.h.
const (
	diagShowName, diagShowUID = 0x01, 0x40
	diagName, diagUID         = 0, 7
	diagMessageLength         = 16
	stateClosed               = 7 // bound, and neither listening nor connected
)

// diagRequest is struct unix_diag_req.
type diagRequest struct {
	family    uint8
	_         [3]byte
	states, _ uint32
	show      uint32
	_         [2]uint32
}

func (r *diagRequest) Len() int          { return len(Bytes(r)) }
func (r *diagRequest) Serialize() []byte { return Bytes(r) }

// findRival returns the name of another privileged holder of a claim, or "".
func findRival(claim, own string) (string, error) {
	request := nl.NewNetlinkRequest(nl.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP)
	request.AddData(&diagRequest{family: unix.AF_UNIX, states: 1 << stateClosed, show: diagShowName | diagShowUID})
	holders := map[uint32]string{}
	err := request.ExecuteIter(unix.NETLINK_SOCK_DIAG, nl.SOCK_DIAG_BY_FAMILY, func(reply []byte) bool {
		if len(reply) < diagMessageLength || reply[1] != unix.SOCK_STREAM {
			return true
		}
		attributes, _ := nl.ParseRouteAttrAsMap(reply[diagMessageLength:])
		rest, abstract := strings.CutPrefix(string(attributes[diagName].Value), "\x00")
		name, uid := "@"+rest, attributes[diagUID].Value
		if abstract && len(uid) == 4 && name != own && (name == claim || strings.HasPrefix(name, claim+"/")) {
			holders[binary.NativeEndian.Uint32(uid)] = name
		}
		return true
	})
	if err != nil || len(holders) == 0 {
		return "", err
	}
	// In place of the port stands the protocol: IPPROTO_RAW or PIM. ping opens ICMPv6 for anyone.
	sockets, err := os.ReadFile("/proc/thread-self/net/raw6")
	for line := range strings.Lines(string(sockets)) {
		if fields := strings.Fields(line); len(fields) > 7 && (strings.HasSuffix(fields[1], ":00FF") || strings.HasSuffix(fields[1], ":0067")) {
			if uid, err := strconv.ParseUint(fields[7], 10, 32); err == nil && holders[uint32(uid)] != "" {
				return holders[uint32(uid)], nil
			}
		}
	}
	return "", err
}
