package host

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Firewall finds what filters forwarded IPv6 packets.
type Firewall struct {
	noNFTables bool // asking again would run modprobe again
}

// ForwardChains names the chains on the forward hook that have a rule, or drop
// by policy. Of legacy ip6tables it sees only the table, and only as root.
func (f *Firewall) ForwardChains() (names []string) {
	for _, family := range []struct {
		number uint8
		name   string
	}{{unix.NFPROTO_INET, "inet"}, {unix.NFPROTO_IPV6, "ip6"}} {
		if f.noNFTables {
			break
		}
		request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP)
		request.AddData(&nl.Nfgenmsg{NfgenFamily: family.number, Version: unix.NFNETLINK_V0})
		chains, err := request.Execute(unix.NETLINK_NETFILTER, 0)
		f.noNFTables = errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EPROTONOSUPPORT)
		for _, chain := range chains {
			if name, filters := forwardChain(chain[min(len(chain), nl.SizeofNfgenmsg):]); filters {
				names = append(names, family.name+" "+name)
			}
		}
	}
	if legacy, _ := os.ReadFile("/proc/thread-self/net/ip6_tables_names"); slices.Contains(strings.Fields(string(legacy)), "filter") {
		names = append(names, "ip6tables-legacy filter")
	}
	return names
}

type attributes map[uint16][]byte

func parse(data []byte) attributes {
	list, _ := nl.ParseRouteAttr(data) // none if they are malformed
	found := attributes{}
	for _, a := range list {
		found[a.Attr.Type&nl.NLA_TYPE_MASK] = a.Value
	}
	return found
}

func (a attributes) is(kind uint16, value uint32) bool {
	return len(a[kind]) == 4 && binary.BigEndian.Uint32(a[kind]) == value
}

func forwardChain(data []byte) (name string, filters bool) {
	const drop = 0 // NF_DROP
	chain := parse(data)
	name = unix.ByteSliceToString(chain[unix.NFTA_CHAIN_TABLE]) + " " + unix.ByteSliceToString(chain[unix.NFTA_CHAIN_NAME])
	return name, parse(chain[unix.NFTA_CHAIN_HOOK]).is(unix.NFTA_HOOK_HOOKNUM, unix.NF_INET_FORWARD) &&
		(chain.is(unix.NFTA_CHAIN_POLICY, drop) || !chain.is(unix.NFTA_CHAIN_USE, 0))
}
