package why

import (
	"slices"
	"time"

	"pimd/mroute"
)

// This file checks what the data plane and the machine's settings say they have dropped.

var (
	hiddenByTC   = Cause{"hidden_by_tc", Here}
	batchDropped = Cause{"batch_dropped", Here}
	entryMissing = Cause{"kernel_entry_missing", Here}
	unicastIsOff = Cause{"unicast_forwarding_off", Here}
)

// writeCounter is the daemon's, and counts the entries that the kernel refused.
const writeCounter = "kernel_write_failed"

// dropLag is how much later than a packet the report of its drop may come.
const dropLag = 3 * time.Second

// KernelFaults are what has lately been dropped outside PIM.
type KernelFaults struct {
	Drop      mroute.Drop // the flow's last, if it has a Cause
	DropAge   time.Duration
	NoEntry   bool // the kernel lacks the entry that we wrote
	NoUnicast bool // forwarding is off, and packets are being lost to that
}

// dropped returns the flow's last drop, unless packets have passed since.
func (c *Case) dropped(cause mroute.DropCause) (mroute.Drop, bool) {
	return c.Kernel.Drop, c.Kernel.Drop.Cause == cause && c.Kernel.DropAge <= c.Stats.Idle+dropLag
}

func (c *Case) hidden() finding {
	d, counted := c.Kernel.Drop, c.Stats.Packets > 0 && c.Stats.Idle <= c.Kernel.DropAge+glance
	if d.Cause != mroute.Hidden || c.Kernel.DropAge > hopLimitMemory || counted || c.In != 0 && c.In != d.IfIndex {
		return finding{}
	}
	return broken(hiddenByTC, "packets from %s arrive on %s, but %s keeps them from the bpf plane", d.Source, c.Name(d.IfIndex), d.By).
		do(`Have it return TC_ACT_UNSPEC (continue, TCX_NEXT) for multicast, move a filter behind pimd's, or set dataplane = "ip6mr".`)
}

func (c *Case) batches() finding {
	d, dropped := c.dropped(mroute.Unsplit)
	if !dropped || c.leaves() {
		return finding{}
	}
	return broken(batchDropped, "packets from %s come on %s in batches, which cannot be registered or relayed", d.Source, c.Name(d.IfIndex)).
		do("Grant pimd CAP_BPF, or turn UDP segmentation offload off at the sender and GRO off on %s.", c.Name(d.IfIndex))
}

// tooBig knows of net.ipv6.conf.NAME.mtu, and of large packets that are too rare for a sample.
func (c *Case) tooBig() finding {
	d, dropped := c.dropped(mroute.TooBig)
	if !dropped || !slices.Contains(c.outputs(), d.IfIndex) {
		return finding{}
	}
	return broken(mtuExceeded, "packets do not fit the IPv6 MTU of %s, which is %d", c.Name(d.IfIndex), d.MTU).
		do("Raise the MTU, or have the source send smaller packets or heed Packet Too Big. A router does not fragment IPv6.")
}

// filtered needs no sample, and so also answers for a slow stream.
func (c *Case) filtered() finding {
	d, dropped := c.dropped(mroute.Filtered)
	if !dropped || !slices.Contains(c.outputs(), d.IfIndex) || c.Sample.Leaving(c.Source, d.IfIndex).Count > 0 {
		return finding{}
	}
	c.await(glance)
	return broken(droppedOnOutput, "packets are accepted, but netfilter drops them on their way to %s", c.Name(d.IfIndex)).
		do("Look for a firewall rule in FORWARD or POSTROUTING (`nft list ruleset`).")
}

func (c *Case) unicast() finding {
	if !c.Kernel.NoUnicast || !c.silent() || !c.Mapping.RP.IsValid() || c.OwnsRP || c.ToSource.Direct {
		return finding{}
	}
	return broken(unicastIsOff, "this router drops the unicast that crosses it, Registers included").
		do("Run `sysctl net.ipv6.conf.all.forwarding=1`.")
}
