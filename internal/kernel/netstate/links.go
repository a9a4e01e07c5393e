package netstate

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"pimd/mroute"
)

const minimumMTU = 1280

// linkTable turns the kernel's devices into the links of one VRF.
type linkTable struct {
	vrf mroute.IfIndex
	all devices // the link watcher's alone

	mu       sync.RWMutex
	ours     map[mroute.IfIndex]mroute.Link
	byName   map[string]mroute.IfIndex
	bySubnet map[netip.Prefix]mroute.IfIndex // nil after a change, until it is needed
}

func (t *linkTable) init(vrf mroute.IfIndex, all devices) {
	t.vrf, t.ours, t.byName = vrf, map[mroute.IfIndex]mroute.Link{}, map[string]mroute.IfIndex{}
	t.replace(all, &Change{})
}

// replace takes in a full reading, and adds the difference to a change.
func (t *linkTable) replace(all devices, c *Change) {
	old := t.all
	t.all = all
	for _, set := range []devices{old, all} {
		for index := range set {
			t.update(index, c)
		}
	}
}

// update adds to a change whatever is new about one device.
func (t *linkTable) update(index mroute.IfIndex, c *Change) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old, was := t.ours[index]
	d := t.all[index]
	is := d != nil && t.belongs(d)
	if is {
		d.Master = t.masterOfPort(d)
	}
	if !was && !is || was && is && old.Equal(d.Link) {
		return
	}
	t.bySubnet = nil
	if t.byName[old.Name] == index {
		delete(t.byName, old.Name)
	}
	if !is {
		delete(t.ours, index)
		c.merge(Change{Removed: []mroute.IfIndex{index}, AllRoutes: old.Up})
		return
	}
	t.ours[index], t.byName[d.Name] = d.Link, index
	// Below that MTU the kernel takes IPv6 off a link, group memberships and all.
	// Merged with the MTU's return, a mere change would look like none.
	if old.MTU >= minimumMTU && d.MTU < minimumMTU {
		c.merge(Change{Removed: []mroute.IfIndex{index}, AllRoutes: true})
	}
	// The kernel does not announce next hops that die or revive with a link, and
	// a static RPF route goes by the link's name.
	c.merge(Change{Links: []mroute.Link{d.Link}, AllRoutes: d.Up != old.Up || d.Up && d.Name != old.Name})
}

// masterOfPort passes over the masters that leave a device its own IP traffic.
func (t *linkTable) masterOfPort(d *device) mroute.IfIndex {
	if master := t.all[d.master]; master != nil && (master.isVRF || master.Kind == "batadv") {
		return 0
	}
	return d.master
}

func (t *linkTable) belongs(d *device) bool {
	switch master := t.all[d.master]; {
	case d.isVRF:
		return d.Index == t.vrf
	case master != nil && master.isVRF:
		return d.master == t.vrf
	}
	return t.vrf == 0
}

func (t *linkTable) list() []mroute.Link {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.SortedFunc(maps.Values(t.ours), func(a, b mroute.Link) int { return cmp.Compare(a.Index, b.Index) })
}

// get returns the zero Link if there is none.
func (t *linkTable) get(index mroute.IfIndex) mroute.Link {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.ours[index]
}

// withSubnet returns the first link that is up and has an address in exactly that subnet, or zero.
func (t *linkTable) withSubnet(subnet netip.Prefix) mroute.IfIndex {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bySubnet == nil {
		t.bySubnet = map[netip.Prefix]mroute.IfIndex{}
		for index, l := range t.ours {
			for _, p := range l.Addrs {
				if other := t.bySubnet[p.Masked()]; l.Up && !l.Loopback && (other == 0 || index < other) {
					t.bySubnet[p.Masked()] = index
				}
			}
		}
	}
	return t.bySubnet[subnet]
}

// named returns the zero Link if there is none.
func (t *linkTable) named(name string) mroute.Link {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.ours[t.byName[name]]
}
