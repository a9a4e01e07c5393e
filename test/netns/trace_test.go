package netns

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/internal/mtrace"
	"pimd/internal/tool/lab"
	"pimd/test/labtest"
	"pimd/test/rig"
)

func answered(hops int) func(api.Trace) bool {
	return func(trace api.Trace) bool {
		return trace.Verdict.OK && len(slices.DeleteFunc(slices.Clone(trace.Hops), func(h api.Hop) bool { return !h.Answered })) == hops
	}
}

func TestTraceOfAHealthyPath(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newLadder(r)
		n.flow()
		n.awaitTrace(rig.Group, rig.Any, "four hops", answered(4))

		out, err := n.c.Command("trace", rig.Group.String())
		t.Log(out)
		hops := regexp.MustCompile(`(?m)^1 +2001:\S+ +to-dst +to-lan1 +\d+\.\d +\d+% +-\n2 .* RP\n3 .* to-rp +to-a .*\n4 .* to-src .* first hop\n\nok +path`)
		if err != nil || !hops.MatchString(out) || !strings.Contains(out, n.src.Addr().String()) {
			t.Errorf("%v:\n%s", err, out)
		}
		out, err = n.c.Command("trace", "--json", rig.Group.String(), n.src.Addr().String())
		var traces []api.Trace
		r.Must(err, json.Unmarshal([]byte(out), &traces))
		for _, h := range traces[0].Hops {
			if h.RP != rig.RP || h.ForwardingCode == "" || *h.PacketRate == 0 {
				t.Errorf("hop %+v", h)
			}
		}

		// A router that does not answer is named, and is no fault while the stream comes.
		n.reload(n.b, "", "[mtrace]\nenabled = false\n")
		trace := n.awaitTrace(rig.Group, rig.Any, "two hops", answered(2))
		if last := trace.Hops[2]; last.Router != n.b.Node.Ports[0].LinkLocal || !strings.Contains(trace.Verdict.Detail, "does not answer") {
			t.Errorf("%+v", trace)
		}
		if out, err := n.b.Command("trace", rig.Group.String()); err != nil || !strings.Contains(out, "first hop") {
			t.Errorf("from the router whose responder is off: %v:\n%s", err, out)
		}

		n.firewall(n.hub, "bridge forward", streamPackets+"drop")
		out, err = n.c.Command("trace", rig.Group.String())
		t.Log(out)
		if err == nil || !regexp.MustCompile(`(?s)100%.*hop 1 \(\S+\) is broken: dropped_between\nFAIL .*-> Look at`).MatchString(strings.ReplaceAll(out, "->  ", "-> ")) {
			t.Errorf("%v:\n%s", err, out)
		}
	})
}

// Packets are sampled before netfilter has raised their hop limit.
func TestWhyBelievesAStreamThatArrives(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newLadder(r)
		n.sends.HopLimit = 1
		// The bpf plane comes before PREROUTING, so there the switch is the place.
		if n.firewall(n.a.Node, "ip6 prerouting", streamPackets+"ip6 hoplimit set 9"); r.Plane == "bpf" {
			n.firewall(n.src, "ip6 postrouting", streamPackets+"ip6 hoplimit set 9")
		}
		n.flow()
		awaitWhy(r, n.a, rig.Group, rig.Any, "")
		n.awaitTrace(rig.Group, rig.Any, "four hops", answered(4))
	})
}

func listenUDP(r *rig.Rig, node *lab.Node, port int) (conn *net.UDPConn) {
	r.Must(node.Do(func() (err error) {
		conn, err = net.ListenUDP("udp6", &net.UDPAddr{Port: port})
		return err
	}))
	r.T.Cleanup(func() { conn.Close() })
	return conn
}

// mtraceClient is another implementation's, with its messages written out from RFC 8487.
type mtraceClient struct {
	*rig.Rig
	conn *net.UDPConn
	addr netip.Addr
	id   uint16
}

const mtraceClientPort = 40000

func newMtraceClient(r *rig.Rig, node *lab.Node) *mtraceClient {
	return &mtraceClient{Rig: r, conn: listenUDP(r, node, mtraceClientPort), addr: node.Addr()}
}

func (c *mtraceClient) send(kind byte, to, group, source netip.Addr) {
	c.id++
	g, s := group.As16(), source.As16()
	message := slices.Concat([]byte{kind, 0, 56, 255}, g[:], s[:], c.addr.AsSlice())
	message = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(message, c.id), mtraceClientPort)
	_, err := c.conn.WriteToUDPAddrPort(message, netip.AddrPortFrom(to, mtrace.Port))
	c.Must(err)
}

// query returns a line for each block: its Forwarding Code, its Src Prefix Len, and which of its fields are set.
func (c *mtraceClient) query(to, group, source netip.Addr) (hops []string) {
	c.T.Helper()
	c.send(1, to, group, source)
	reply := make([]byte, 1500)
	c.Must(c.conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	n, err := c.conn.Read(reply)
	if c.Must(err); reply[0] != 3 || binary.BigEndian.Uint16(reply[52:]) != c.id || (n-56)%80 != 0 {
		c.T.Fatalf("the Reply is %x", reply[:n])
	}
	for block := range slices.Chunk(reply[56:n], 80) {
		hop := fmt.Sprintf("%d /%d", block[79], block[78])
		for _, field := range []struct {
			name     string
			from, to int
		}{{"in", 8, 12}, {"out", 12, 16}, {"remote", 32, 48}, {"packets", 64, 72}} {
			if slices.ContainsFunc(block[field.from:field.to], func(b byte) bool { return b != 0 && b != 0xff }) {
				hop += " " + field.name
			}
		}
		hops = append(hops, hop)
	}
	return hops
}

func TestAnyClientTracesThePath(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newLadder(r)
		n.reload(n.c, "", fmt.Sprintf("[mtrace]\nclients = [%q]\n", n.dst.Addr()))
		n.flow()
		client, router, source := newMtraceClient(r, n.dst), n.c.Node.To(n.dst).Addr, n.src.Addr()
		const transit = "0 /64 in out remote"
		for _, c := range []struct {
			group, source netip.Addr
			want          []string
		}{
			{rig.Group, source, []string{transit + " packets", transit + " packets", transit + " packets", "0 /64 in out packets"}},
			{rig.Group, rig.Any, []string{"0 /255 in out remote", "8 /255 out"}},
			{rig.Any, source, []string{transit, transit, transit, "0 /64 in out"}},
			{rig.Group.Next(), source, []string{"1 /64 in out remote"}},
			{ssm, elsewhere, []string{"5 /0 out"}},
		} {
			var got []string
			r.Eventually(fmt.Sprintf("the trace of %s from %s is %q", c.group, c.source, c.want), func() bool {
				if last := client.query(router, c.group, c.source); !slices.Equal(last, got) {
					got = last
					t.Log(got)
				}
				return slices.Equal(got, c.want)
			})
		}
	})
}

func TestWhoMayTrace(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newLadder(r)
		n.flow()
		client, router := newMtraceClient(r, n.dst), n.c.Node.To(n.dst).Addr
		client.send(1, router, rig.Group, rig.Any)
		n.c.AwaitCounter("mtrace_query_refused", 1)
		client.send(2, router, rig.Group, rig.Any)
		n.c.AwaitCounter("mtrace_request_refused", 1)
		client.send(9, router, rig.Group, rig.Any)
		n.c.AwaitCounter("mtrace_malformed", 1)
		if sent := n.c.Counter("mtrace_requests_sent") + n.c.Counter("mtrace_replies_sent"); sent != 0 {
			t.Errorf("%d messages were sent for a host", sent)
		}
		if hops := newMtraceClient(r, n.c.Node).query(router, rig.Group, rig.Any); len(hops) != 2 {
			t.Errorf("the router's own Query gives %q", hops)
		}
		n.reload(n.rp, "", "[mtrace]\nneighbors = []\n")
		n.awaitTrace(rig.Group, rig.Any, "one hop", answered(1))
		n.rp.AwaitCounter("mtrace_request_refused", 1)
	})
}

func TestATakenPortStopsOnlyTheResponder(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		taken := listenUDP(r, n.R3, mtrace.Port)
		daemons, _, _ := flowing(r, n, "")
		r3 := daemons[2]
		r3.AwaitCounter("mtrace_port_failed", 1)
		(&ladder{Rig: r, c: r3}).awaitTrace(rig.Group, rig.Any, "three hops", answered(3))

		taken.Close()
		client := newMtraceClient(r, n.Receiver)
		r.Eventually("the responder has its port", func() bool {
			client.send(1, n.R3.To(n.Receiver).Addr, rig.Group, rig.Any)
			return r3.Counter("mtrace_query_refused") > 0
		})
	})
}

// Both routers have an instance outside any VRF, started first, and one in a VRF:
//
//	src --- r1 --- r2 --- dst
func TestTraceInAVRF(t *testing.T) {
	rig.BothPlanes(t, func(t *testing.T, r *rig.Rig) {
		src, r1, r2, dst := r.Node("src"), r.Router("r1"), r.Router("r2"), r.Node("dst")
		r.Chain(src, r1, r2, dst)
		r.Must(r.Route())
		var inside, outside []*rig.Daemon
		for router, other := range map[*lab.Node]*lab.Node{r1: r2, r2: r1} {
			r.Must(router.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "1"))
			if out, err := router.Run("ip", "link", "add", "red", "up", "type", "vrf", "table", "10"); err != nil {
				labtest.Unable(t, "VRF devices", fmt.Errorf("%w: %s", err, out))
			}
			for _, port := range router.Ports {
				ip(r, router, "link", "set", port.Name, "master", "red")
				ip(r, router, "address", "replace", port.LinkLocal.String()+"/64", "dev", port.Name, "nodad")
			}
			ip(r, router, "-6", "route", "add", "default", "via", other.To(router).LinkLocal.String(), "dev", router.To(other).Name, "vrf", "red")
			outside = append(outside, r.Start(router, "").Await())
		}
		for _, router := range []*lab.Node{r1, r2} {
			inside = append(inside, r.Start(router, "vrf = \"red\"\n"+listed("to-*", "")))
		}
		r.Converge(inside...)
		n := &ladder{Rig: r, src: src, dst: dst, c: inside[1]}
		n.use(ssm)
		n.listens.Source = src.Addr()
		n.start().Await(3)
		n.awaitTrace(ssm, rig.Any, "two hops", answered(2))
		for _, d := range slices.Concat(inside, outside) {
			if failed := d.Counter("mtrace_port_failed") + d.Counter("mtrace_send_failed"); failed != 0 {
				t.Errorf("%s had %d failures", d.Node.Name, failed)
			}
		}
		for _, d := range outside {
			if heard := d.Counter("mtrace_request_refused") + d.Counter("mtrace_ignored"); heard != 0 {
				t.Errorf("%s heard %d of the VRF's messages outside it", d.Node.Name, heard)
			}
		}
	})
}
