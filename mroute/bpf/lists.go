package bpf

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/cilium/ebpf"
)

const (
	chunkOutputs = int(forwardLayoutCHUNK_OUTPUTS)
	// listGrace is how long a list outlives its last use, for the packets still following it.
	listGrace = time.Second
)

// list holds the outputs that do not fit in an entry. Nil is the empty list.
type list struct {
	id      uint32
	content string
	users   int
}

func (l *list) number() uint32 {
	if l == nil {
		return 0
	}
	return l.id
}

// chunkKey is a list's id and the number of a chunk in it.
type chunkKey uint64

func firstChunk(id uint32) chunkKey { return chunkKey(id) << 32 }

func (k chunkKey) list() uint32 { return uint32(k >> 32) }

type retiredChunk struct {
	key chunkKey
	at  time.Time
}

// lists shares one list in the kernel among all entries that have the same
// outputs. Small entries cost nothing here.
type lists struct {
	chunks    *ebpf.Map
	byContent map[string]*list
	byID      map[uint32]*list
	byFlow    map[forwardFlow]*list
	lastID    uint32
	retired   []retiredChunk // oldest first
}

func newLists(chunks *ebpf.Map) *lists {
	return &lists{chunks: chunks, byContent: map[string]*list{}, byID: map[uint32]*list{}, byFlow: map[forwardFlow]*list{}}
}

func appendContent(content []byte, outputs []uint32) []byte {
	for _, output := range outputs {
		content = binary.NativeEndian.AppendUint32(content, output)
	}
	return content
}

// acquire returns a list that the caller must assign or release, even on failure.
func (ls *lists) acquire(outputs []uint32) (*list, error) {
	if len(outputs) == 0 {
		return nil, nil
	}
	content := appendContent(make([]byte, 0, 256), outputs)
	if l := ls.byContent[string(content)]; l != nil {
		l.users++
		return l, nil
	}
	ls.lastID++
	for ls.lastID == 0 || ls.byID[ls.lastID] != nil {
		ls.lastID++
	}
	l := ls.add(ls.lastID, string(content))
	l.users++
	return l, errors.Join(ls.reap(), ls.write(l.id, outputs))
}

func (ls *lists) add(id uint32, content string) *list {
	l := &list{id: id, content: content}
	ls.byID[id], ls.byContent[content] = l, l
	return l
}

func (ls *lists) write(id uint32, outputs []uint32) error {
	key := firstChunk(id)
	for part := range slices.Chunk(outputs, chunkOutputs) {
		var chunk forwardChunk
		copy(chunk.Out[:], part)
		if err := ls.chunks.Put(&key, &chunk); err != nil {
			return err
		}
		key++
	}
	return nil
}

// assign notes the list that a flow's entry now has, and releases its former one.
func (ls *lists) assign(flow forwardFlow, l *list) {
	ls.release(ls.byFlow[flow])
	if l == nil {
		delete(ls.byFlow, flow)
	} else {
		ls.byFlow[flow] = l
	}
}

func (ls *lists) release(l *list) {
	if l == nil {
		return
	}
	if l.users--; l.users > 0 {
		return
	}
	delete(ls.byID, l.id)
	delete(ls.byContent, l.content)
	for number := 0; number*chunkOutputs < len(l.content)/4; number++ {
		ls.retired = append(ls.retired, retiredChunk{firstChunk(l.id) + chunkKey(number), time.Now()})
	}
}

// reap removes the chunks whose grace is over.
func (ls *lists) reap() error {
	for len(ls.retired) > 0 && time.Since(ls.retired[0].at) >= listGrace {
		if err := remove(ls.chunks, &ls.retired[0].key); err != nil {
			return err
		}
		ls.retired = ls.retired[1:]
	}
	return nil
}

// adopt notes the list of an entry that an earlier process wrote.
func (ls *lists) adopt(flow forwardFlow, id uint32, outputs []uint32) {
	if len(outputs) == 0 {
		return
	}
	l := ls.byID[id]
	if l == nil {
		l = ls.add(id, string(appendContent(nil, outputs)))
	}
	l.users++
	ls.assign(flow, l)
}

// retireOrphans finds the chunks that no adopted entry uses.
func (ls *lists) retireOrphans() error {
	return scan(ls.chunks, 0, func(key *chunkKey, _ *forwardChunk) error {
		ls.lastID = max(ls.lastID, key.list())
		if ls.byID[key.list()] == nil {
			ls.retired = append(ls.retired, retiredChunk{*key, time.Now()})
		}
		return nil
	})
}

// listReader reads lists back from the kernel, each one once.
type listReader struct {
	chunks *ebpf.Map
	seen   map[uint32][]uint32
}

func newListReader(chunks *ebpf.Map) listReader {
	return listReader{chunks, map[uint32][]uint32{}}
}

// read gives nothing for a list that lacks a chunk, so that the entry is seen to need repair.
func (r listReader) read(entry *forwardEntry) ([]uint32, error) {
	key, length := firstChunk(entry.Route.List), int(min(entry.Listed, uint32(MaxInterfaces)))
	outputs, seen := r.seen[key.list()]
	if seen || length == 0 {
		return outputs[:min(length, len(outputs))], nil
	}
	for ; len(outputs) < length; key++ {
		var chunk forwardChunk
		if err := r.chunks.Lookup(&key, &chunk); errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		outputs = append(outputs, chunk.Out[:min(chunkOutputs, length-len(outputs))]...)
	}
	r.seen[key.list()] = outputs
	return outputs, nil
}
