package netstate

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// mirror is a copy of rpf.table. The kernel looks in a given IPv6 table only by
// a rule, and a rule would outlive a daemon that is killed.
//
// Any news of the table has it read anew: the kernel announces neither dead
// next hops nor all deletions, so its events alone would not keep a copy true.
type mirror struct {
	table    atomic.Uint32 // zero for none
	current  atomic.Pointer[snapshot]
	stale    chan struct{}
	expiries *expiries

	mu   sync.Mutex // held while reading
	conn *conn
}

// snapshot is a table at one moment. It never changes.
type snapshot struct {
	entries map[netip.Prefix][]entry // by metric
	lengths []int                    // of its prefixes, longest first
}

type entry struct {
	route
	hops []mroute.NextHop
}

func (e entry) equal(other entry) bool {
	return e.route == other.route && slices.Equal(e.hops, other.hops)
}

func (m *mirror) invalidate() {
	select {
	case m.stale <- struct{}{}:
	default:
	}
}

func (m *mirror) follow(table uint32) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.table.Swap(table) // first, so that no change to it goes unnoticed
	fresh, err := m.read()
	if err != nil {
		m.table.Store(old)
		m.invalidate()
		return err
	}
	m.current.Store(fresh)
	return nil
}

// refresh reads the table and returns the prefixes that differ.
func (m *mirror) refresh() (changed []netip.Prefix, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	fresh, err := m.read()
	if fresh == nil {
		return nil, err
	}
	old := m.current.Swap(fresh)
	for prefix, entries := range fresh.entries {
		if !slices.EqualFunc(entries, old.entries[prefix], entry.equal) {
			changed = append(changed, prefix)
		}
	}
	for prefix := range old.entries {
		if fresh.entries[prefix] == nil {
			changed = append(changed, prefix)
		}
	}
	return changed, nil
}

// read returns nil if there is no table to follow.
func (m *mirror) read() (*snapshot, error) {
	table := m.table.Load()
	if table == 0 {
		return nil, nil
	}
	fresh := &snapshot{entries: map[netip.Prefix][]entry{}}
	err := m.conn.each(request(unix.RTM_GETROUTE, unix.NLM_F_DUMP, routeMsg(), numberAttr(unix.RTA_TABLE, table)), func(reply []byte) {
		var hops []mroute.NextHop
		if r, ok := parseRoute(reply, &hops); ok && r.table == table && r.lifetime >= 0 {
			if r.lifetime > 0 {
				m.expiries.note(r.prefix, r.lifetime)
				r.lifetime = 0 // so that the next reading is equal
			}
			fresh.add(entry{r, hops})
		}
	})
	// The table may not exist yet. What interrupts a reading also causes the next.
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, nl.ErrDumpInterrupted) {
		return nil, err
	}
	return fresh, nil
}

// add relies on the kernel's listing a prefix's routes by metric. Those for
// some senders only come last.
func (s *snapshot) add(e entry) {
	entries := s.entries[e.prefix]
	at := len(entries)
	for at > 0 && entries[at-1].from.IsValid() && !e.from.IsValid() {
		at--
	}
	s.entries[e.prefix] = slices.Insert(entries, at, e)
	if i, found := slices.BinarySearchFunc(s.lengths, e.prefix.Bits(), func(a, b int) int { return cmp.Compare(b, a) }); !found {
		s.lengths = slices.Insert(s.lengths, i, e.prefix.Bits())
	}
}

func (s *State) watchMirror() {
	for {
		select {
		case <-s.done:
			return
		case <-s.mirror.stale:
		}
		start := time.Now()
		changed, err := s.mirror.refresh()
		s.changes.post(Change{Prefixes: changed})
		if err != nil {
			s.mirror.invalidate()
			s.pause(retryPause)
		}
		// A large table that never rests gets a fifth of one processor.
		s.pause(4 * time.Since(start))
	}
}

// lookupMirror leaves it undecided if the table has no live route, or throws.
// A route that rejects has a Prefix and no NextHops.
func (s *State) lookupMirror(addr netip.Addr) (r mroute.RPF, decided bool, err error) {
	table := s.mirror.current.Load()
	if table == nil {
		return r, false, nil
	}
	for _, bits := range table.lengths {
		for _, e := range table.entries[netip.PrefixFrom(addr, bits).Masked()] {
			if e.kind != unix.RTN_UNICAST && !e.local() {
				return mroute.RPF{Prefix: e.prefix}, e.kind != unix.RTN_THROW, nil
			}
			s.hops.reset()
			if e.object == 0 {
				s.hops.found = append(s.hops.found, e.hops...)
			} else if err := s.fib.appendObject(e.object, &s.hops.found); err != nil {
				return r, false, err
			}
			if r = s.finish(e.route); r.NextHops != nil {
				return r, true, nil
			}
		}
	}
	return r, false, nil
}
