package rawsock

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/internal/tool/lab"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/labtest"
	"pimd/test/must"
)

var (
	native = binary.NativeEndian
	addr   = netip.MustParseAddr
)

const typeJoinPrune = 3

// end is a node's sockets, joined on one link.
type end struct {
	*Sockets
	t         *testing.T
	node      *lab.Node
	link      mroute.Link
	linkLocal netip.Addr

	hellos, control, registers, mld chan []mroute.Packet
}

func open(t *testing.T, n *lab.Node, ifname string, options Options) *end {
	t.Helper()
	e := &end{t: t, node: n, linkLocal: n.Ports[0].LinkLocal}
	link, err := n.Netlink.LinkByName(ifname)
	labtest.Must(t, err)
	e.link = mroute.Link{Index: mroute.IfIndex(link.Attrs().Index), Name: ifname, Addrs: []netip.Prefix{netip.PrefixFrom(e.linkLocal, 64)}}
	labtest.Must(t, n.Do(func() (err error) { e.Sockets, err = Open(options); return err }))
	t.Cleanup(func() { labtest.Must(t, e.Close()) })
	into := func(c *chan []mroute.Packet) Handler {
		*c = make(chan []mroute.Packet)
		return func(batch []mroute.Packet) int {
			select {
			case *c <- batch:
			case <-t.Context().Done():
			}
			return len(batch)
		}
	}
	labtest.Must(t, e.Serve(Handlers{Hellos: into(&e.hellos), Control: into(&e.control), Registers: into(&e.registers), MLD: into(&e.mld)}))
	labtest.Must(t, e.Join(e.link, true, true))
	return e
}

// nodes draws a --- b.
func nodes(t *testing.T) (a, b *lab.Node) {
	l := labtest.New(t)
	a, b = l.Router("a"), l.Router("b")
	l.Link(a, b)
	labtest.Must(t, l.Route())
	return a, b
}

func pair(t *testing.T) (a, b *end) {
	m, n := nodes(t)
	return open(t, m, "to-b", Options{}), open(t, n, "to-a", Options{})
}

// run runs commands. Only the first may fail for want of a feature.
func run(t *testing.T, n *lab.Node, feature string, commands ...string) {
	t.Helper()
	for i, command := range commands {
		words := strings.Fields(command)
		if _, err := exec.LookPath(words[0]); err != nil {
			labtest.Unable(t, "iproute2", err)
		}
		_, err := n.Run(words[0], words[1:]...)
		if err != nil && i == 0 && feature != "" {
			labtest.Unable(t, feature, err)
		}
		labtest.Must(t, err)
	}
}

// pim makes a message to ALL-PIM-ROUTERS that tells its type, size and number.
func (e *end) pim(messageType uint8, size, number int) mroute.Packet {
	payload := make([]byte, size)
	payload[0] = 2<<4 | messageType
	native.PutUint32(payload[4:], uint32(number))
	return mroute.Packet{
		IfIndex: e.link.Index, Src: e.linkLocal, Dst: groups[allPIMRouters],
		HopLimit: 1, TrafficClass: networkControl, Payload: payload,
	}
}

func (e *end) query(group netip.Addr) mroute.Packet {
	q, dst := &wire.Query{Group: group}, group
	if !group.IsValid() {
		dst = netip.IPv6LinkLocalAllNodes()
	}
	return must.Value(wire.Packet(e.link.Index, q, e.linkLocal, dst))
}

func (e *end) send(via func([]mroute.Packet) (int, error), packets ...mroute.Packet) {
	e.t.Helper()
	if failed, err := via(packets); failed != 0 || err != nil {
		e.t.Fatalf("%d failed: %v", failed, err)
	}
}

// listen is an application that joins a group until its socket is closed.
func (e *end) listen(group netip.Addr) (s sock.Raw) {
	labtest.Must(e.t, e.node.Do(func() (err error) {
		s, err = sock.OpenRaw(unix.IPPROTO_RAW)
		return err
	}))
	e.t.Cleanup(s.Close)
	labtest.Must(e.t, s.Conn.JoinGroup(groupOn(e.link.Index, group)))
	return s
}

// take receives until there are n packets.
func take(t *testing.T, from <-chan []mroute.Packet, n int) []mroute.Packet {
	t.Helper()
	return takeIf(t, from, n, func(mroute.Packet) bool { return true })
}

func takeIf(t *testing.T, from <-chan []mroute.Packet, n int, keep func(mroute.Packet) bool) (got []mroute.Packet) {
	t.Helper()
	for deadline := time.After(labtest.Patience); len(got) < n; {
		select {
		case batch := <-from:
			for _, p := range batch {
				if keep(p) {
					got = append(got, p)
				}
			}
		case <-deadline:
			t.Fatalf("received %d packets of %d", len(got), n)
		}
	}
	return got
}

func about(group netip.Addr) func(mroute.Packet) bool {
	return func(p mroute.Packet) bool { return bytes.Contains(p.Payload, group.AsSlice()) }
}
