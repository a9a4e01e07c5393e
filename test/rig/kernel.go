package rig

import (
	"fmt"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/internal/tool/lab"
)

// Kernel describes all that a daemon of either plane could leave in a node.
func (r *Rig) Kernel(node *lab.Node) string {
	r.T.Helper()
	var b strings.Builder
	links, err := node.Netlink.LinkList()
	r.Must(err)
	for _, link := range links {
		fmt.Fprintf(&b, "%s allmulti=%t\n", link.Attrs().Name, link.Attrs().RawFlags&unix.IFF_ALLMULTI != 0)
		qdiscs, err := node.Netlink.QdiscList(link)
		r.Must(err)
		for _, q := range qdiscs {
			fmt.Fprintf(&b, "  qdisc %s\n", q.Type())
		}
		for _, hook := range []uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS} {
			filters, err := node.Netlink.FilterList(link, hook)
			r.Must(err)
			for _, f := range filters {
				fmt.Fprintf(&b, "  filter %s\n", f.Type())
			}
		}
	}
	for _, file := range []string{"ip6_mr_vif", "ip6_mr_cache"} {
		text, err := procNet(node, file)
		if !os.IsNotExist(err) {
			r.Must(err)
		}
		b.WriteString(text)
	}
	return b.String()
}

func procNet(node *lab.Node, file string) (string, error) {
	var text []byte
	err := node.Do(func() (err error) {
		text, err = os.ReadFile("/proc/thread-self/net/" + file)
		return err
	})
	return string(text), err
}
