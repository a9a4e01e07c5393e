package why

import (
	"testing"
	"time"

	"pimd/internal/base/capture"
	"pimd/pim"
)

func TestOnlyLossThatMayAmountToAFaultIsWaitedOn(t *testing.T) {
	for lost, waits := range map[uint32]bool{0: false, 1: false, 7: true} {
		c := Case{Sample: &capture.Sample{Age: time.Second}}
		c.In, c.Downstream = 1, []pim.Receiver{{IfIndex: 2, Forwarding: true}}
		for n := range uint32(100) {
			c.Sample.Packets = append(c.Sample.Packets, capture.Packet{IfIndex: 1, Digest: n})
			if n == 0 || n > lost {
				c.Sample.Packets = append(c.Sample.Packets, capture.Packet{IfIndex: 2, Leaving: true, Digest: n})
			}
		}
		if c.outputLoss(); c.tentative != waits {
			t.Errorf("with %d of 100 lost, waiting is %t", lost, c.tentative)
		}
	}
}
