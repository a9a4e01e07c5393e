package kernel

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

// Check says why this kernel, or this process, cannot be an egress for a label.
func (k *Kernel) Check(label plan.Label) error {
	size, err := sysctl("mpls", "platform_labels")
	switch {
	case errors.Is(err, os.ErrNotExist):
		return errors.New("this kernel has no MPLS routing: run `modprobe -a mpls_router mpls_iptunnel`, " +
			"or use a kernel with CONFIG_MPLS_ROUTING and CONFIG_MPLS_IPTUNNEL")
	case err != nil:
		return err
	case size <= int(label):
		return fmt.Errorf("net.mpls.platform_labels is %d, too small for our label %d: "+
			"run `sysctl net.mpls.platform_labels=%d`", size, label, plan.MaxLabel)
	case !mayAdminister():
		return errors.New("changing routes takes CAP_NET_ADMIN: run as root, or by sixped.service")
	}
	owners, err := k.owners()
	if owner, taken := owners[label]; taken && label >= plan.FirstUnreserved && owner != protocol {
		return fmt.Errorf("label %d is in use (see `ip -M route`): choose another", label)
	}
	return err
}

func mayAdminister() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err != nil || sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}

// Advice names the settings that keep labelled packets that arrive on an interface from an island.
func Advice(link string) (advice []string) {
	for _, path := range [][]string{{"mpls", "conf", link, "input"}, {"ipv6", "conf", "all", "forwarding"}} {
		if value, err := sysctl(path...); err == nil && value == 0 {
			advice = append(advice, "net."+strings.Join(path, "."))
		}
	}
	return advice
}

func sysctl(path ...string) (int, error) {
	text, err := os.ReadFile(filepath.Join("/proc/sys/net", filepath.Join(path...)))
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}
