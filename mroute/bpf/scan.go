package bpf

import (
	"errors"

	"github.com/cilium/ebpf"
)

const (
	scanBatch = 2048
	all       = 1 << 30 // elements
)

// scanner reads a hash map in batches. Changes meanwhile make it miss or repeat no other element.
type scanner[K, V any] struct {
	from   *ebpf.Map
	flags  ebpf.MapLookupFlags
	cursor ebpf.MapBatchCursor
	keys   []K
	values []V
	due    int // elements that advance has been asked for, short of a batch
	ended  bool
}

func newScanner[K, V any](from *ebpf.Map, flags ebpf.MapLookupFlags) *scanner[K, V] {
	return &scanner[K, V]{from: from, flags: flags, keys: make([]K, scanBatch), values: make([]V, scanBatch)}
}

// advance visits about so many more elements, in whole batches.
func (s *scanner[K, V]) advance(elements int, visit func([]K, []V) error) error {
	for s.due += elements; s.due >= scanBatch && !s.ended; s.due -= scanBatch {
		n, err := s.from.BatchLookup(&s.cursor, s.keys, s.values, &ebpf.BatchOptions{ElemFlags: uint64(s.flags)})
		if s.ended = errors.Is(err, ebpf.ErrKeyNotExist); err != nil && !s.ended {
			return err
		}
		if n > 0 {
			if err := visit(s.keys[:n], s.values[:n]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *scanner[K, V]) copyTo(to *ebpf.Map, elements int) error {
	return s.advance(elements, func(keys []K, values []V) error {
		_, err := to.BatchUpdate(keys, values, nil)
		return err
	})
}

func scan[K, V any](m *ebpf.Map, flags ebpf.MapLookupFlags, visit func(*K, *V) error) error {
	return newScanner[K, V](m, flags).advance(all, func(keys []K, values []V) (err error) {
		for i := 0; i < len(keys) && err == nil; i++ {
			err = visit(&keys[i], &values[i])
		}
		return err
	})
}
