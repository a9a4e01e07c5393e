package bsr

import (
	"cmp"
	"iter"
	"net/netip"
	"time"

	"github.com/google/btree"

	"pimd/internal/base/timer"
	"pimd/pim/wire"
)

// mapping is a group-to-RP or group-to-C-RP mapping with its expiry timer.
type mapping struct {
	timer.Slot
	groups  netip.Prefix
	rp      wire.BootstrapRP
	bidir   bool
	expires timer.Time
}

// mappingSet is an RP-Set or the C-RP-Set, ordered by range and then by RP.
type mappingSet struct {
	tree   *btree.BTreeG[*mapping]
	expiry timer.Queue[*mapping]
}

func newMappingSet() mappingSet {
	return mappingSet{tree: btree.NewG(16, func(a, b *mapping) bool {
		return cmp.Or(a.groups.Compare(b.groups), a.rp.Addr.Compare(b.rp.Addr)) < 0
	})}
}

func (s *mappingSet) len() int         { return s.tree.Len() }
func (s *mappingSet) next() timer.Time { return s.expiry.Next() }

func (s *mappingSet) all() iter.Seq[*mapping] {
	return func(yield func(*mapping) bool) { s.tree.Ascend(yield) }
}

// of returns the mappings of one range.
func (s *mappingSet) of(groups netip.Prefix) (found []*mapping) {
	s.tree.AscendGreaterOrEqual(&mapping{groups: groups}, func(m *mapping) bool {
		if m.groups == groups {
			found = append(found, m)
		}
		return m.groups == groups
	})
	return found
}

// outcome is what put did.
type outcome uint8

const (
	unchanged outcome = iota // at most a timer was reset
	changed
	refused
)

// put creates or updates a mapping, or removes it if the holdtime is zero
// (sections 3.3 and 3.6). It creates one only if there is room.
func (s *mappingSet) put(now timer.Time, g wire.GroupRange, rp wire.BootstrapRP, room bool) outcome {
	fresh := &mapping{groups: g.Prefix, rp: rp, bidir: g.Bidir}
	m, exists := s.tree.Get(fresh)
	result := changed
	switch {
	case rp.Holdtime == 0 && exists:
		s.remove(m)
		return changed
	case rp.Holdtime == 0:
		return unchanged
	case !exists && !room:
		return refused
	case !exists:
		m = fresh
		s.tree.ReplaceOrInsert(m)
	case m.rp.Priority == rp.Priority && m.bidir == g.Bidir:
		result = unchanged
	}
	m.rp, m.bidir, m.expires = rp, g.Bidir, now.Add(time.Duration(rp.Holdtime)*time.Second)
	s.expiry.Set(m, m.expires)
	return result
}

func (s *mappingSet) remove(m *mapping) {
	s.tree.Delete(m)
	s.expiry.Set(m, timer.Off)
}

// removeIf removes and returns the mappings that match.
func (s *mappingSet) removeIf(match func(*mapping) bool) (removed []*mapping) {
	for m := range s.all() {
		if match(m) {
			removed = append(removed, m)
		}
	}
	for _, m := range removed {
		s.remove(m)
	}
	return removed
}

// expire removes and returns the mappings whose time is up.
func (s *mappingSet) expire(now timer.Time) (removed []*mapping) {
	for m, ok := s.expiry.PopDue(now); ok; m, ok = s.expiry.PopDue(now) {
		s.tree.Delete(m)
		removed = append(removed, m)
	}
	return removed
}
