package netns

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/capture"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// Every type of message that pimd sends crosses r1's link to r2, or the LAN.
//
//	src --- r1 --- r2 (RP) ===+
//	         |                |
//	         +---- r3 ========+=== host
func TestTsharkDecodesAllThatWeSend(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		tshark, err := exec.LookPath("tshark")
		if err != nil {
			labtest.Unable(t, "tshark", err)
		}
		src, n1, n2, n3, host := r.Node("src"), r.Router("r1"), r.Router("r2"), r.Router("r3"), r.Node("host")
		r.Chain(src, n1, n2)
		r.Link(n1, n3)
		lan := r.LAN(n2, n3, host)
		r.Must(n2.AddAddr("lo", rig.RP.String()+"/128"), r.Route(), n3.AddRoute(rig.RP.String()+"/128", lan.Port(n2)))
		onLink, onLAN := r.Tap(n1.To(n2)), r.Tap(lan.Port(n2))

		r1 := r.Start(n1, "[timers]\nregister_suppression = \"1s\"\n[bsr]\ninterval = \"1s\"\ncandidate = \""+n1.To(n2).Addr.String()+"\"\n")
		r2 := r.Start(n2, "static_joins = [{ group = \""+rig.Group.String()+"\" }]\n"+rig.RPRole+"advertise = \"ff0e::/16\"\nadvertise_interval = \"1s\"\n")
		r3 := r.Start(n3, "")
		r.Converge(r1, r2, r3)
		listener := r.Listen(host, rig.Group)
		r2.AwaitRoute(rig.Any, rig.Group, "joined on the LAN", func(r api.Route) bool { return len(r.Outgoing) == 2 })
		r.SendWith(src, probe.SendOptions{Group: rig.Group, Size: 1452})
		listener.Await(5)
		r.Must(listener.Close())
		r1.AwaitCounter("pim_null_registers_sent", 1)
		r1.AwaitCounter("bsr_advertisements_received", 1)
		r.Eventually("an Assert", func() bool { return r2.Counter("pim_asserts_sent")+r3.Counter("pim_asserts_sent") > 0 })
		r.Eventually("the leave", func() bool { return len(rig.Rows(r3, r3.Client.Groups)) == 0 })
		r2.Stop()

		seen := map[string]bool{}
		var pcap bytes.Buffer
		r.Must(capture.WritePcap(&pcap, append(onLink.Packets(), onLAN.Packets()...)))
		// Once r2 has stopped, its kernel quotes Registers in ICMPv6 errors.
		cmd := exec.Command(tshark, "-r", "-", "-n", "-Y", "(pim && !icmpv6) || icmpv6.type == 130", "-T", "fields", "-E", "occurrence=f",
			"-e", "pim.type", "-e", "icmpv6.type", "-e", "pim.cksum.status", "-e", "icmpv6.checksum.status", "-e", "_ws.malformed")
		cmd.Stdin = &pcap
		out, err := cmd.Output()
		r.Must(err)
		for line := range strings.Lines(string(out)) {
			f := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
			if seen[f[0]+f[1]] = true; f[2]+f[3] != "1" || f[4] != "" {
				t.Errorf("type, checksum status and faults: %q", f)
			}
		}
		for _, kind := range []string{"0", "1", "2", "3", "4", "5", "8", "130"} {
			if !seen[kind] {
				t.Errorf("no message of type %s was checked", kind)
			}
		}
	})
}
