package bfd

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"pimd/mroute"
)

var sample = control{
	diagnostic: DetectionTimeExpired, state: Init, flags: poll | demand, multiplier: 5, mine: 0x01020304, yours: 0x05060708,
	desiredMinTx: time.Second, requiredMinRx: 300 * time.Millisecond,
}

func TestEncodingAgreesWithGopacket(t *testing.T) {
	var got layers.BFD
	if err := got.DecodeFromBytes(sample.encode(), gopacket.NilDecodeFeedback); err != nil {
		t.Fatal(err)
	}
	if got.Version != 1 || got.Diagnostic != layers.BFDDiagnosticTimeExpired || got.State != layers.BFDStateInit ||
		!got.Poll || !got.Demand || got.Final || got.AuthPresent || got.Multipoint || got.ControlPlaneIndependent ||
		got.DetectMultiplier != 5 || got.MyDiscriminator != 0x01020304 || got.YourDiscriminator != 0x05060708 ||
		got.DesiredMinTxInterval != 1_000_000 || got.RequiredMinRxInterval != 300_000 || got.RequiredMinEchoRxInterval != 0 {
		t.Errorf("it reads %+v", got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample.encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		c, err := decode(b)
		if err != nil || c.has(authenticated) {
			return
		}
		if again, err := decode(c.encode()); err != nil || again != c {
			t.Errorf("%+v comes back as %+v, %v", c, again, err)
		}
	})
}

// FuzzSessions mixes any packets into a running session, as from the neighbor or from
// another daemon. No step may crash, send nonsense, or be due again at once.
func FuzzSessions(f *testing.F) {
	f.Add(append(sample.encode(), 3))
	f.Add(append(append(sample.encode(), 0xf5), append(sample.encode(), 0x12)...))
	f.Fuzz(func(t *testing.T, script []byte) {
		n, a, b := pair(t)
		for i := 0; i < 16 && len(script) > controlLen; i, script = i+1, script[controlLen+1:] {
			how := script[controlLen]
			p := mroute.Packet{IfIndex: ifIndex, Src: addrB, Dst: addrB, HopLimit: HopLimit, Payload: append([]byte{}, script[:controlLen]...)}
			if how&2 != 0 {
				binary.BigEndian.PutUint32(p.Payload[8:], b.last().yours)
			}
			if how&4 != 0 {
				p.Src, p.Dst = globalB, globalB
			}
			n.step(a, func() { []func(mroute.Packet){a.Receive, a.Overhear}[how&1](p) })
			n.run(time.Duration(how>>3) * 50 * time.Millisecond)
		}
	})
}
