package bpf

import (
	"encoding/binary"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Interfaces can share one block of filters, as `tc qdisc add ... ingress_block 1`
// has them do. The program passes over those of them that are not the plane's.

type blockID uint32

// sharedBlock stands for the ifindex of a filter in a shared block, whose ID is then the parent.
const sharedBlock = -1

func blockOf(filter *netlink.BpfFilter) (blockID, bool) {
	return blockID(filter.Parent), filter.LinkIndex == sharedBlock
}

// moveToBlock readdresses a filter from its interface to the shared block there, if there is one.
func moveToBlock(filter *netlink.FilterAttrs) (moved bool) {
	attribute := uint16(nl.TCA_INGRESS_BLOCK)
	if filter.Parent == netlink.HANDLE_MIN_EGRESS {
		attribute = nl.TCA_EGRESS_BLOCK // which the library's QdiscList leaves out
	}
	request := nl.NewNetlinkRequest(unix.RTM_GETQDISC, unix.NLM_F_DUMP)
	request.AddData(&nl.TcMsg{Family: nl.FAMILY_ALL})
	_ = request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWQDISC, func(reply []byte) bool { // the caller has an error to give
		if qdisc := nl.DeserializeTcMsg(reply); int(qdisc.Ifindex) == filter.LinkIndex && qdisc.Parent == netlink.HANDLE_CLSACT {
			attributes, _ := nl.ParseRouteAttrAsMap(reply[qdisc.Len():])
			if id := attributes[attribute].Value; len(id) == 4 {
				filter.LinkIndex, filter.Parent, moved = sharedBlock, binary.NativeEndian.Uint32(id), true
			}
		}
		return true
	})
	return moved
}

// servesOthers reports whether a filter is in a block that an attached interface shares.
func (h *hooks) servesOthers(filter *netlink.BpfFilter) bool {
	if block, shared := blockOf(filter); shared {
		for _, blocks := range h.shared {
			if slices.Contains(blocks, block) {
				return true
			}
		}
	}
	return false
}
