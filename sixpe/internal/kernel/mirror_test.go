package kernel

import (
	"errors"
	"maps"
	"testing"
)

// fakeStore refuses negative values.
type fakeStore struct {
	held   map[string]int
	writes int
}

func (s *fakeStore) add(key string, value int) error { return s.change(key, value) }

func (s *fakeStore) change(key string, value int) error {
	s.writes++
	if value < 0 {
		return errors.New("refused")
	}
	s.held[key] = value
	return nil
}

func (s *fakeStore) remove(key string) error {
	s.writes++
	delete(s.held, key)
	return nil
}

func mirrorOf(held map[string]int) (*mirror[string, int], *fakeStore) {
	s := &fakeStore{held: held}
	m := newMirror(s, func(a, b int) bool { return a == b })
	m.found(maps.Clone(held))
	return m, s
}

func TestMirrorWritesOnlyTheDifference(t *testing.T) {
	m, s := mirrorOf(map[string]int{"same": 1, "changed": 1, "left over": 1})
	want := map[string]int{"same": 1, "changed": 2, "new": 3}
	for range 2 {
		m.setAll(want)
		if errs := m.sync(); len(errs) > 0 || !maps.Equal(s.held, want) || s.writes != 3 {
			t.Fatalf("holds %v after %d writes, with errors %v", s.held, s.writes, errs)
		}
	}
	delete(s.held, "same")
	m.found(maps.Clone(s.held))
	if m.sync(); !maps.Equal(s.held, want) || s.writes != 4 {
		t.Errorf("after a loss, holds %v after %d writes", s.held, s.writes)
	}
}

func TestMirrorKeepsNothingStaleAndReportsOnce(t *testing.T) {
	m, s := mirrorOf(map[string]int{"key": 1})
	m.set("key", new(-1))
	if errs := m.sync(); len(errs) != 1 || len(s.held) != 0 {
		t.Fatalf("holds %v, with errors %v", s.held, errs)
	}
	before := s.writes
	m.retry()
	if errs := m.sync(); len(errs) != 0 || s.writes != before+1 || m.failed["key"] == nil {
		t.Fatalf("a retry made %d writes, returned %v and left %v", s.writes-before, errs, m.failed)
	}
	m.set("key", nil)
	if m.sync(); len(m.failed) != 0 {
		t.Errorf("still remembers %v", m.failed)
	}
}

func TestMirrorLeavesAdoptedStateUntilItIsConfirmedOrReleased(t *testing.T) {
	adopted := map[string]int{"same": 1, "changed": 1, "left over": 1}
	m, s := mirrorOf(maps.Clone(adopted))
	m.adopt()
	m.setAll(map[string]int{"same": 1, "changed": 2})
	if m.sync(); !maps.Equal(s.held, adopted) || s.writes != 0 {
		t.Fatalf("holds %v after %d writes", s.held, s.writes)
	}
	m.setAll(map[string]int{"changed": 2, "new": 3})
	if m.sync(); !maps.Equal(s.held, map[string]int{"changed": 1, "left over": 1, "new": 3}) {
		t.Fatalf("once what was confirmed is withdrawn, holds %v", s.held)
	}
	m.release()
	if m.sync(); !maps.Equal(s.held, m.want) {
		t.Errorf("after the release, holds %v", s.held)
	}
}
