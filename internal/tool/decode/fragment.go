package decode

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	pim "pimd/pim/wire"
)

const (
	maxUnfinished = 256
	maxPieces     = 256
	// reassemblyTimeout is that of RFC 8200 section 4.5.
	reassemblyTimeout = 60 * time.Second
)

// reassembler puts fragmented PIM messages together. MLD is never fragmented.
type reassembler struct {
	unfinished []*assembly // oldest first
}

type assemblyKey struct {
	src, dst netip.Addr
	id       uint32
}

type assembly struct {
	key     assemblyKey
	started time.Time
	pieces  []packet // by offset
}

// add takes a fragment, and emits what it completes or pushes out.
func (r *reassembler) add(p packet, emit func(packet)) {
	if p.protocol != pim.Protocol {
		return
	}
	for len(r.unfinished) >= maxUnfinished || len(r.unfinished) > 0 && p.time.Sub(r.unfinished[0].started) > reassemblyTimeout {
		r.finish(0, emit)
	}
	key := assemblyKey{p.src, p.dst, p.fragment.id}
	// A capture of several interfaces has a packet several times, so a fragment
	// that is there already belongs to the next copy.
	i := slices.IndexFunc(r.unfinished, func(a *assembly) bool { return a.key == key && !a.has(p) })
	if i < 0 {
		i, r.unfinished = len(r.unfinished), append(r.unfinished, &assembly{key: key, started: p.time})
	}
	a := r.unfinished[i]
	a.add(p)
	if _, whole := a.prefix(); whole || len(a.pieces) == maxPieces {
		r.finish(i, emit)
	}
}

func (r *reassembler) abandonAll(emit func(packet)) {
	for len(r.unfinished) > 0 {
		r.finish(0, emit)
	}
}

func (r *reassembler) finish(i int, emit func(packet)) {
	emit(r.unfinished[i].packet())
	r.unfinished = slices.Delete(r.unfinished, i, i+1)
}

func byOffset(a, b packet) int { return a.fragment.offset - b.fragment.offset }

func (a *assembly) has(p packet) bool {
	_, found := slices.BinarySearchFunc(a.pieces, p, byOffset)
	return found
}

func (a *assembly) add(p packet) {
	i, _ := slices.BinarySearchFunc(a.pieces, p, byOffset)
	p.payload = bytes.Clone(p.payload)
	a.pieces = slices.Insert(a.pieces, i, p)
}

// prefix returns the pieces before the first gap, and whether they are all.
func (a *assembly) prefix() (pieces []packet, whole bool) {
	end := 0
	for i, p := range a.pieces {
		if p.fragment.offset != end {
			return a.pieces[:i], false
		}
		if p.fragment.last {
			return a.pieces[:i+1], true
		}
		end += len(p.payload)
	}
	return a.pieces, false
}

// packet joins what there is, under the number of the frame that came last.
func (a *assembly) packet() packet {
	p := slices.MaxFunc(a.pieces, func(x, y packet) int { return x.frame - y.frame })
	p.payload, p.fragment, p.fragments, p.incomplete = nil, nil, len(a.pieces), ""
	pieces, whole := a.prefix()
	for _, piece := range pieces {
		p.payload = append(p.payload, piece.payload...)
		p.incomplete = cmp.Or(p.incomplete, piece.incomplete)
	}
	if !whole {
		p.incomplete = cmp.Or(p.incomplete, FragmentsMissing)
	}
	return p
}
