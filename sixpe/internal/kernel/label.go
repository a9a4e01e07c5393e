package kernel

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

const loopbackIndex = 1

// labelStore keeps MPLS routes that pop a label and hand the packet to IPv6.
type labelStore struct{ *Kernel }

// owners returns the protocol of each label in use.
func (k *Kernel) owners() (map[plan.Label]netlink.RouteProtocol, error) {
	routes, err := dump(func() ([]netlink.Route, error) { return k.handle.RouteList(nil, netlink.FAMILY_MPLS) })
	owners := map[plan.Label]netlink.RouteProtocol{}
	for _, r := range routes {
		if r.MPLSDst != nil {
			owners[plan.Label(*r.MPLSDst)] = r.Protocol
		}
	}
	return owners, err
}

func (s labelStore) read() (map[plan.Label]struct{}, error) {
	owners, err := s.owners()
	have := map[plan.Label]struct{}{}
	for label, owner := range owners {
		if owner == protocol {
			have[label] = struct{}{}
		}
	}
	return have, err
}

func popRoute(label plan.Label) *netlink.Route {
	return &netlink.Route{MPLSDst: new(int(label)), LinkIndex: loopbackIndex, Protocol: protocol}
}

func (s labelStore) add(label plan.Label, _ struct{}) error {
	if err := s.handle.RouteAdd(popRoute(label)); err != nil {
		return fmt.Errorf("binding label %d: %w", label, err)
	}
	return nil
}

func (labelStore) change(plan.Label, struct{}) error { return errors.ErrUnsupported }

// remove looks first, because the kernel removes a label whoever bound it.
func (s labelStore) remove(label plan.Label) error {
	owners, err := s.owners()
	if err == nil && owners[label] == protocol {
		route := popRoute(label)
		route.Table = unix.RT_TABLE_MAIN
		err = s.handle.RouteDel(route)
	}
	if err != nil {
		return fmt.Errorf("releasing label %d: %w", label, err)
	}
	return nil
}
