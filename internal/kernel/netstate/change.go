package netstate

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"pimd/mroute"
)

// maxPrefixes bounds the memory of a Change that is not being received.
const maxPrefixes = 1 << 15

// Change is news from the kernel. Apply Removed before Links: an index in both
// belongs to a link that went and came back, with nothing left on it.
type Change struct {
	Links     []mroute.Link    // the new state of each changed link, by index
	Removed   []mroute.IfIndex // deleted, or moved out of the VRF or namespace
	Prefixes  []netip.Prefix   // addresses within them may have another route
	AllRoutes bool             // any address may; Prefixes is then empty
	Gap       bool             // news of links was lost: one may have changed and changed back
}

func (c Change) empty() bool {
	return len(c.Links) == 0 && len(c.Removed) == 0 && len(c.Prefixes) == 0 && !c.AllRoutes
}

// merge adds a later change, and keeps no reference to its slices.
func (c *Change) merge(later Change) {
	for _, index := range later.Removed {
		if i, found := findLink(c.Links, index); found {
			c.Links = slices.Delete(c.Links, i, i+1)
		}
		if i, found := slices.BinarySearch(c.Removed, index); !found {
			c.Removed = slices.Insert(c.Removed, i, index)
		}
	}
	for _, link := range later.Links {
		if i, found := findLink(c.Links, link.Index); found {
			c.Links[i] = link
		} else {
			c.Links = slices.Insert(c.Links, i, link)
		}
	}
	c.Gap = c.Gap || later.Gap
	if c.AllRoutes || later.AllRoutes || len(c.Prefixes)+len(later.Prefixes) > maxPrefixes {
		c.AllRoutes, c.Prefixes = true, nil
	} else {
		c.Prefixes = append(c.Prefixes, later.Prefixes...)
	}
}

func findLink(links []mroute.Link, index mroute.IfIndex) (int, bool) {
	return slices.BinarySearchFunc(links, index, func(l mroute.Link, index mroute.IfIndex) int { return cmp.Compare(l.Index, index) })
}

// mailbox holds at most one Change, and never makes a sender wait.
type mailbox struct {
	mu  sync.Mutex
	box chan Change
}

func (m *mailbox) post(later Change) {
	if later.empty() {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var c Change
	select {
	case c = <-m.box:
	default:
	}
	c.merge(later)
	m.box <- c
}
