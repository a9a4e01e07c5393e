package logging

import (
	"errors"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

const (
	// queueLimit is how many bytes of lines wait for a slow reader.
	queueLimit = 1 << 20
	// flushLimit is how long a reader can delay a daemon's exit.
	flushLimit = time.Second
)

var errStalled = errors.New("the log's reader has stalled")

// surviveSIGPIPE turns the signal for a closed stderr into a failed write.
var surviveSIGPIPE = sync.OnceFunc(func() { signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) })

// queue writes lines from a goroutine of its own, which runs while there are any.
type queue struct {
	w      io.Writer
	onLoss func(lines uint64) // called when the reader has caught up after a loss

	mu       sync.Mutex
	lines    []string
	size     int
	drained  chan struct{} // nil unless the goroutine runs
	lost     uint64
	reported uint64
}

func newQueue(w io.Writer, onLoss func(uint64)) *queue {
	if _, isFile := w.(*os.File); isFile {
		surviveSIGPIPE()
	}
	return &queue{w: w, onLoss: onLoss}
}

func (q *queue) push(line string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size >= queueLimit {
		q.lost++
		return
	}
	q.lines, q.size = append(q.lines, line), q.size+len(line)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
}

func (q *queue) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.lines) > 0 {
		line := q.lines[0]
		q.lines, q.size = q.lines[1:], q.size-len(line)
		q.mu.Unlock()
		_, err := io.WriteString(q.w, line)
		q.mu.Lock()
		if err != nil {
			q.lost++
		} else if news := q.lost - q.reported; news > 0 && len(q.lines) == 0 {
			q.reported = q.lost
			q.mu.Unlock()
			q.onLoss(news)
			q.mu.Lock()
		}
	}
	close(q.drained)
	q.lines, q.drained = nil, nil
}

func (q *queue) flush() error {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained == nil {
		return nil
	}
	select {
	case <-drained:
		return nil
	case <-time.After(flushLimit):
		return errStalled
	}
}

func (q *queue) losses() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lost
}
