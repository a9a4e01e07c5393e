package kernel

import (
	"maps"
	"slices"
)

// store is one kind of thing in the kernel, as far as it is ours.
type store[K, V any] interface {
	add(K, V) error // fails if someone else's is in the way
	change(K, V) error
	remove(K) error
}

// mirror makes a store hold what is wanted, and touches only what differs.
type mirror[K comparable, V any] struct {
	store  store[K, V]
	equal  func(V, V) bool
	want   map[K]V
	have   map[K]V
	dirty  map[K]bool
	failed map[K]error
	stale  map[K]bool // left by an earlier process, and not touched unless just the same is wanted
}

func newMirror[K comparable, V any](s store[K, V], equal func(V, V) bool) *mirror[K, V] {
	return &mirror[K, V]{
		store: s, equal: equal,
		want: map[K]V{}, have: map[K]V{}, dirty: map[K]bool{}, failed: map[K]error{},
	}
}

// set says what is wanted under a key; nil for nothing.
func (m *mirror[K, V]) set(key K, value *V) {
	if value == nil {
		delete(m.want, key)
	} else {
		m.want[key] = *value
	}
	m.dirty[key] = true
}

// setAll replaces everything that is wanted.
func (m *mirror[K, V]) setAll(want map[K]V) {
	for key := range m.want {
		m.set(key, nil)
	}
	for key, value := range want {
		m.set(key, &value)
	}
}

// found replaces our idea of what the store holds.
func (m *mirror[K, V]) found(have map[K]V) {
	m.have = have
	for _, key := range slices.AppendSeq(slices.Collect(maps.Keys(have)), maps.Keys(m.want)) {
		m.dirty[key] = true
	}
}

// adopt makes all that the store holds stale.
func (m *mirror[K, V]) adopt() {
	m.stale = make(map[K]bool, len(m.have))
	for key := range m.have {
		m.stale[key] = true
	}
}

// release has the next sync change or remove what is still stale.
func (m *mirror[K, V]) release() {
	maps.Copy(m.dirty, m.stale)
	m.stale = nil
}

// retry has the next sync try again what failed.
func (m *mirror[K, V]) retry() {
	for key := range m.failed {
		m.dirty[key] = true
	}
}

// sync applies the changes, and returns the failures that are new.
func (m *mirror[K, V]) sync() (errs []error) {
	var first, last []K // removals come last, so that a route that moves leaves no gap
	for key := range m.dirty {
		if _, wanted := m.want[key]; wanted {
			first = append(first, key)
		} else {
			last = append(last, key)
		}
	}
	for _, key := range append(first, last...) {
		err := m.syncOne(key)
		if err == nil {
			delete(m.failed, key)
			continue
		}
		if before := m.failed[key]; before == nil || before.Error() != err.Error() {
			errs = append(errs, err)
		}
		m.failed[key] = err
	}
	m.dirty = map[K]bool{}
	return errs
}

func (m *mirror[K, V]) syncOne(key K) error {
	want, wanted := m.want[key]
	have, had := m.have[key]
	same := wanted && had && m.equal(want, have)
	if m.stale[key] && had && !same {
		return nil
	}
	delete(m.stale, key)
	if same || wanted && had && m.store.change(key, want) == nil {
		m.have[key] = want
		return nil
	}
	// What cannot be changed in place is removed: a stale label would misdeliver.
	if had {
		if err := m.store.remove(key); err != nil {
			return err
		}
		delete(m.have, key)
	}
	if wanted {
		if err := m.store.add(key, want); err != nil {
			return err
		}
		m.have[key] = want
	}
	return nil
}
