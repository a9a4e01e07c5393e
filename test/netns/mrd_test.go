package netns

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"pimd/mld/wire"
	"pimd/test/peer"
	"pimd/test/rig"
)

// discovery lists the MRD messages that a tap has received, and checks their headers.
func discovery(t *testing.T, tap rig.Tap) (messages []string) {
	t.Helper()
	for _, captured := range tap.Packets() {
		p, err := wire.Unwrap(captured.Data)
		if err != nil || captured.Outgoing || wire.Type(p.Payload[0]) < wire.TypeAdvertisement {
			continue
		}
		m, err := new(wire.Decoder).Decode(p.Payload)
		if err != nil || !wire.ChecksumOK(p.Payload, p.Src, p.Dst) || p.Dst != wire.AllSnoopers || !p.Src.IsLinkLocalUnicast() || p.HopLimit != 1 || !p.RouterAlert {
			t.Fatalf("%+v: %v", p, err)
		}
		messages = append(messages, fmt.Sprint(wire.Type(p.Payload[0]), m))
	}
	return messages
}

func TestMRDFromStartToStop(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		router, snooper := r.Router("router"), r.Node("snooper")
		r.Link(router, snooper)
		r.Must(r.Route())
		tap := r.Tap(snooper.Ports[0])
		const withMLD, withoutMLD, termination = "Advertisement &{3m0s 2m5s 2}", "Advertisement &{3m0s 0s 0}", "Termination &{}"
		var want []string
		expect := func(after string, more ...string) {
			t.Helper()
			want = append(want, more...)
			r.Eventually("MRD after "+after, func() bool { return len(discovery(t, tap)) >= len(want) })
			if got := discovery(t, tap); !slices.Equal(got, want) {
				t.Fatalf("after %s:\n got %q\nwant %q", after, got, want)
			}
		}
		d := r.Start(router, rareAdvertisements).Await()
		expect("the start", withMLD, withMLD, withMLD)

		d.Reload(rareAdvertisements + "mld = false")
		p, err := peer.New(snooper.Ports[0])
		r.Must(err)
		defer p.Close()
		r.Must(p.Send(p.MLD(wire.AllNodes, &wire.Solicitation{})))
		d.AwaitCounter("mrd_invalid", 1)
		r.Must(p.Send(p.MLD(wire.AllRouters, &wire.Solicitation{})))
		expect("a Solicitation", withoutMLD)

		r.Must(d.Signal(syscall.SIGUSR2), d.Wait())
		d.Launch()
		expect("a restart", withoutMLD, withoutMLD, withoutMLD)

		d.Await().Reload("[[interface]]\nname = \"elsewhere\"")
		expect("the interface has left the config", termination)
		d.Reload(rareAdvertisements)
		expect("its return", withMLD, withMLD, withMLD)
		d.Stop()
		expect("the stop", termination)
	})
}
