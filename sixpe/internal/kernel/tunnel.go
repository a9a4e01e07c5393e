package kernel

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

const (
	// tunnelTTL is fixed, because the hop limit of a PIM Hello would not cross the core.
	tunnelTTL   = 64
	tunnelFlags = net.FlagUp | net.FlagMulticast
)

// tunnelStore keeps sit devices, to which Linux gives a link-local address by itself.
type tunnelStore struct{ *Kernel }

func ownTunnel(link netlink.Link) (*netlink.Sittun, bool) {
	sit, ok := link.(*netlink.Sittun)
	return sit, ok && sit.Group == tunnelGroup && strings.HasPrefix(sit.Name, plan.TunnelPrefix)
}

func (tunnelStore) read(links []netlink.Link) map[string]plan.Tunnel {
	have := map[string]plan.Tunnel{}
	for _, link := range links {
		sit, ok := ownTunnel(link)
		switch {
		case !ok:
		case sit.Flags&tunnelFlags != tunnelFlags:
			have[sit.Name] = plan.Tunnel{} // unlike any that is wanted
		default:
			have[sit.Name] = plan.Tunnel{Local: toAddr(sit.Local), Remote: toAddr(sit.Remote), MTU: sit.MTU}
		}
	}
	return have
}

func (s tunnelStore) add(name string, t plan.Tunnel) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.Group, attrs.Flags = name, t.MTU, tunnelGroup, tunnelFlags
	err := s.handle.LinkAdd(&netlink.Sittun{
		LinkAttrs: attrs,
		Local:     t.Local.AsSlice(),
		Remote:    t.Remote.AsSlice(),
		Proto:     unix.IPPROTO_IPV6,
		Ttl:       tunnelTTL,
		PMtuDisc:  1,
	})
	if errors.Is(err, unix.EEXIST) {
		err = errors.New("someone else's interface has this name or these two ends")
	}
	if err != nil {
		return fmt.Errorf("adding tunnel %s: %w", name, err)
	}
	return nil
}

// change follows a new MTU in place, so that PIM keeps its neighbor.
func (s tunnelStore) change(name string, t plan.Tunnel) error {
	link, err := s.handle.LinkByName(name)
	if err != nil {
		return err
	}
	have, ok := s.read([]netlink.Link{link})[name]
	if have.MTU = t.MTU; !ok || have != t {
		return errors.ErrUnsupported
	}
	return s.handle.LinkSetMTU(link, t.MTU)
}

func (s tunnelStore) remove(name string) error {
	link, err := s.handle.LinkByName(name)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return nil
	}
	if _, ours := ownTunnel(link); ours {
		err = s.handle.LinkDel(link)
	}
	if err != nil {
		return fmt.Errorf("removing tunnel %s: %w", name, err)
	}
	return nil
}
