package bpf

import (
	"errors"

	"github.com/cilium/ebpf"
)

const scanBatch = 2048

// scanner reads a hash map in batches. Changes meanwhile make it miss or repeat no other element.
type scanner[K, V any] struct {
	from   *ebpf.Map
	flags  ebpf.MapLookupFlags
	cursor ebpf.MapBatchCursor
	keys   []K
	values []V
	ended  bool
}

func newScanner[K, V any](from *ebpf.Map, flags ebpf.MapLookupFlags) *scanner[K, V] {
	return &scanner[K, V]{from: from, flags: flags, keys: make([]K, scanBatch), values: make([]V, scanBatch)}
}

// read returns the size of the next batch.
func (s *scanner[K, V]) read() (int, error) {
	n, err := s.from.BatchLookup(&s.cursor, s.keys, s.values, &ebpf.BatchOptions{ElemFlags: uint64(s.flags)})
	if s.ended = errors.Is(err, ebpf.ErrKeyNotExist); s.ended {
		return n, nil
	}
	return n, err
}

// copyTo copies at most a number of batches.
func (s *scanner[K, V]) copyTo(to *ebpf.Map, batches int) error {
	for ; batches > 0 && !s.ended; batches-- {
		n, err := s.read()
		if err == nil && n > 0 {
			_, err = to.BatchUpdate(s.keys[:n], s.values[:n], nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func scan[K, V any](m *ebpf.Map, flags ebpf.MapLookupFlags, visit func(*K, *V) error) error {
	for s := newScanner[K, V](m, flags); !s.ended; {
		n, err := s.read()
		for i := 0; i < n && err == nil; i++ {
			err = visit(&s.keys[i], &s.values[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}
