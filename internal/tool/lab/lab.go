// Package lab builds small networks out of network namespaces, for the demo,
// the tests and the benchmarks.
//
//	l := lab.New()
//	defer l.Close()
//	src, r1, r2, dst := l.Node("src"), l.Router("r1"), l.Router("r2"), l.Node("dst")
//	l.Chain(src, r1, r2, dst)
//	err := l.Route()
//
// Drawing reports no errors: the first one is kept for Route and Err.
//
// Nodes and networks are numbered from 1 in the order of their making. On
// network N, node M has 2001:db8:N::M/64 and fe80::M, both in hexadecimal, on
// an interface named after what it leads to: "to-r1" or "to-lan1", and
// "to-r1-2" for a second link.
//
// The namespaces have no names and live only by this process's descriptors and
// children, so nothing outlasts it, however it ends. Drawing and routing are
// for one goroutine; the methods of a Node are for any.
package lab

import (
	"errors"
	"fmt"
	"time"
)

// Lab is a set of nodes and the networks between them.
type Lab struct {
	namespaces []*Node
	nodes      []*Node // the namespaces that have addresses and routes
	nets       []*Net
	veths      int
	err        error
}

// New returns an empty lab.
func New() *Lab { return &Lab{} }

// Err returns the first error in drawing the lab.
func (l *Lab) Err() error { return l.err }

// Node adds a host. Its name may have up to 12 characters.
func (l *Lab) Node(name string) *Node { return l.add(name, false) }

// Router adds a node that forwards unicast.
func (l *Lab) Router(name string) *Node { return l.add(name, true) }

func (l *Lab) add(name string, router bool) *Node {
	n := l.Namespace(name)
	n.id, n.router = len(l.nodes)+1, router
	l.nodes = append(l.nodes, n)
	if router {
		l.try("router "+name, func() error { return n.Sysctl("net/ipv6/conf/all/forwarding", "1") })
	}
	return n
}

// Namespace adds a node that gets no number and no routes, such as a switch.
func (l *Lab) Namespace(name string) *Node {
	n := &Node{Name: name, toward: map[string]int{}}
	l.namespaces = append(l.namespaces, n)
	l.try("node "+name, n.open)
	return n
}

// Close kills the lab's processes and lets go of its namespaces.
func (l *Lab) Close() {
	for _, n := range l.namespaces {
		n.close()
	}
}

// try takes a step in drawing, unless an earlier one has failed.
func (l *Lab) try(what string, step func() error) {
	if l.err != nil {
		return
	}
	if err := step(); err != nil {
		l.err = fmt.Errorf("%s: %w", what, err)
	}
}

// await waits for work that the kernel finishes in the background.
func await(what string, done func() bool) error {
	deadline := time.Now().Add(time.Minute)
	for !done() {
		if time.Now().After(deadline) {
			return errors.New("timed out waiting for " + what)
		}
		time.Sleep(time.Millisecond)
	}
	return nil
}
