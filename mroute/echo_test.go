package mroute_test

import (
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/bpf"
	"pimd/mroute/ip6mr"
)

// What the router sends on a link with a listener of its own comes back to it as an arrival.

// expectNoEchoOfSend has the daemon relay to a listener on out, under each kind of entry that goes with relaying.
func (r *rig) expectNoEchoOfSend(in, altIn, out mroute.IfIndex, heard func() []int) {
	for i, entry := range []mroute.Entry{
		{},
		{Flow: flow, In: in, AltIn: altIn, Punt: true},
		{Flow: flow, In: out, AltIn: altIn, Punt: true},
		{Flow: flow, In: out, Punt: true},
	} {
		if entry.In != 0 {
			r.set(entry)
		}
		check(r.t, r.Send(packetOf(flow, i), ifs{out}, ifs{out}))
		r.expect(delivery{out: {i}})
		if got, u := heard(), r.upcallsOn(in); !slices.Equal(got, []int{i}) || len(u) > 0 {
			r.t.Errorf("with entry %d: heard %v, with the upcalls %s", i, got, describe(u))
		}
	}
}

func TestEchoesAreKnownWhateverAFirewallRewrites(t *testing.T) {
	for name, rule := range map[string]string{
		"output mark":      "type route hook output priority -150; meta mark set 7",
		"postrouting mark": "type filter hook postrouting priority -150; meta mark set 7",
		"connection mark":  "type filter hook prerouting priority -150; meta mark set ct mark",
		"hop limit":        "type filter hook prerouting priority -150; udp dport 5000 ip6 hoplimit set 9",
	} {
		t.Run(name, func(t *testing.T) {
			onEachPlane(t, 3, func(_ *testing.T, r *rig) {
				r.nft("table ip6 t { chain c { " + rule + "; }; }")
				r.expectNoEchoOfSend(a, b, c, r.listen(int(c)))

				r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{c}, Local: ifs{c}})
				r.send(a, flow, 1)
				r.expect(delivery{c: {1}})
				r.expectUpcalls()
			})
		})
	}
}

// The listener may have left, or want other sources.
func TestCopyForAListenerStaysOffTheLinkIfNoneTakesIt(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		check(t, r.Send(packetOf(flow, 1), ifs{b}, ifs{b}))
		r.expect(delivery{b: {1}})
		r.expectUpcalls()
	})
}

func TestRelayedPacketHasNoEchoInAVRF(t *testing.T) {
	ip6mrKind.require(t) // kernels without it tend to lack VRFs as well
	onEachPlane(t, 4, func(t *testing.T, r *rig) {
		red := r.inVRF(b, c, d)
		fd := r.socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
		check(t, unix.BindToDevice(fd, vrfName))
		red.expectNoEchoOfSend(b, c, d, r.listenWith(fd, int(d)))
	})
}

const vrfName = "red"

// inVRF moves some links to a VRF, and returns a rig whose plane is that of the VRF.
func (r *rig) inVRF(links ...mroute.IfIndex) *rig {
	r.run("ip", "link add "+vrfName+" up type vrf table 1000")
	red := *r
	red.links = nil
	for _, index := range links {
		link := r.links[index-a]
		check(r.t, r.RemoveInterface(index))
		r.run("ip", "link set "+link.Name+" master "+vrfName)
		r.awaitAddress(index)
		red.links = append(red.links, link)
	}
	red.kind.open = func([]*os.File) (plane, error) {
		if r.kind.name == "bpf" {
			return bpf.Open(bpf.Options{VRF: vrfName})
		}
		return ip6mr.Open(ip6mr.Options{Table: 1000, VRF: vrfName})
	}
	red.start(nil)
	r.t.Cleanup(func() { check(r.t, red.Close()) })
	return &red
}
