package netstate

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"pimd/mroute"
)

// linkTable turns the kernel's devices into the links of one VRF.
type linkTable struct {
	vrf mroute.IfIndex
	all devices // the link watcher's alone

	mu     sync.RWMutex
	ours   map[mroute.IfIndex]mroute.Link
	byName map[string]mroute.IfIndex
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
	if !was && !is || was && is && sameLink(old, d.Link) {
		return
	}
	if t.byName[old.Name] == index {
		delete(t.byName, old.Name)
	}
	if !is {
		delete(t.ours, index)
		c.merge(Change{Removed: []mroute.IfIndex{index}, AllRoutes: old.Up})
		return
	}
	t.ours[index], t.byName[d.Name] = d.Link, index
	// The kernel does not announce next hops that die or revive with a link, and
	// a static RPF route goes by the link's name.
	c.merge(Change{Links: []mroute.Link{d.Link}, AllRoutes: d.Up != old.Up || d.Up && d.Name != old.Name})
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

func sameLink(a, b mroute.Link) bool {
	return a.Name == b.Name && a.MTU == b.MTU && a.Up == b.Up && a.Loopback == b.Loopback &&
		a.PointToPoint == b.PointToPoint && slices.Equal(a.Addrs, b.Addrs)
}

func (t *linkTable) list() []mroute.Link {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.SortedFunc(maps.Values(t.ours), func(a, b mroute.Link) int { return cmp.Compare(a.Index, b.Index) })
}

func (t *linkTable) has(index mroute.IfIndex) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	_, found := t.ours[index]
	return found
}

// named returns the zero Link if there is none.
func (t *linkTable) named(name string) mroute.Link {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.ours[t.byName[name]]
}
