package main

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"pimd/internal/tool/lab"
	"pimd/test/peer"
)

// trial is one run of one case with one router, in a lab of its own.
type trial struct {
	*lab.Lab
	router  string
	size    int
	limit   time.Duration
	figures string

	peers    []*peer.Peer
	cleanups []func()
	err      error
}

func (t *trial) run(measure func(*trial)) error {
	t.Lab = lab.New()
	var running sync.WaitGroup
	running.Go(func() { measure(t) })
	running.Wait()
	for _, p := range t.peers {
		running.Go(p.Close) // each waits for the kernel
	}
	running.Wait()
	t.Close()
	for _, cleanup := range t.cleanups {
		cleanup()
	}
	return t.err
}

// must ends the trial if any of errs is an error.
func (t *trial) must(errs ...error) {
	if t.err = errors.Join(errs...); t.err != nil {
		runtime.Goexit()
	}
}

func (t *trial) record(value float64, unit string) {
	t.figures += fmt.Sprintf(" %.6g %s", value, unit)
}

// await tries until done holds.
func (t *trial) await(what string, pause time.Duration, done func() bool) {
	for deadline := time.Now().Add(t.limit); !done(); time.Sleep(pause) {
		if time.Now().After(deadline) {
			t.must(fmt.Errorf("waited %v in vain until %s", t.limit, what))
		}
	}
}

func (t *trial) peer(port *lab.Port) *peer.Peer {
	p, err := peer.New(port)
	t.must(err)
	t.peers = append(t.peers, p)
	return p
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
