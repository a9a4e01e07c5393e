package pim

import (
	"iter"

	"github.com/google/btree"
)

// pathSet keeps paths in the order of their addresses, so that a run can be replayed.
// To sort a million when they are needed would hold the core up for seconds.
type pathSet struct{ tree *btree.BTreeG[*rpfInfo] }

func newPathTree() *btree.BTreeG[*rpfInfo] {
	return btree.NewG(treeDegree, func(a, b *rpfInfo) bool { return a.addr.Less(b.addr) })
}

func (s *pathSet) add(p *rpfInfo) {
	if s.tree == nil {
		s.tree = newPathTree()
	}
	s.tree.ReplaceOrInsert(p)
}

func (s *pathSet) remove(p *rpfInfo) {
	if s.tree != nil {
		s.tree.Delete(p)
	}
}

func (s *pathSet) len() int {
	if s.tree == nil {
		return 0
	}
	return s.tree.Len()
}

func (s *pathSet) all() iter.Seq[*rpfInfo] {
	return func(yield func(*rpfInfo) bool) {
		if s.tree != nil {
			s.tree.Ascend(yield)
		}
	}
}
