package metrics

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

const maxClients = 256

// clients bounds the connections. At the bound the oldest gives way, since
// to refuse the newest would let anyone shut the others out with idle ones.
type clients struct {
	mu    sync.Mutex
	conns []net.Conn
}

func (c *clients) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch state {
	case http.StateNew:
		if len(c.conns) == maxClients {
			c.conns[0].Close()
			c.conns = slices.Delete(c.conns, 0, 1)
		}
		c.conns = append(c.conns, conn)
	case http.StateClosed:
		c.conns = slices.DeleteFunc(c.conns, func(other net.Conn) bool { return other == conn })
	default:
	}
}
