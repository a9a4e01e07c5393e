package daemon

import (
	"time"

	"go.uber.org/zap"

	"pimd/config"
	"pimd/internal/kernel/host"
)

// This file tells the operator of settings outside pimd that stop a stream, or that pimd gets around.

const firewallInterval = 5 * time.Second

type hostState struct {
	firewall      host.Firewall
	firewallDue   time.Time
	filtered      bool // there is a firewall on the forward hook
	forwardingOff bool
	discards      uint64
}

func (d *daemon) checkHost() {
	d.checkUnicastForwarding()
	if now := time.Now(); !now.Before(d.host.firewallDue) {
		d.host.firewallDue = now.Add(firewallInterval)
		d.checkFirewall()
	}
}

func (d *daemon) checkFirewall() {
	chains := d.host.firewall.ForwardChains()
	known := d.host.filtered
	switch d.host.filtered = len(chains) > 0; {
	case known || !d.host.filtered || d.cfg.StrictFirewall:
	case d.planeName == config.BPF:
		d.log.Warn(`streams bypass the firewall's forward hook on the bpf plane; filter them with tc, or set dataplane = "ip6mr"`,
			zap.Strings("chains", chains), zap.String("reason", d.planeReason))
	default:
		d.log.Warn("Registers, and the packets that pimd relays while a tree changes, bypass the firewall's forward hook; "+
			"strict_firewall = true drops them instead", zap.Strings("chains", chains))
	}
}

func (d *daemon) checkUnicastForwarding() {
	var names []string
	for _, l := range d.links {
		if l.attached {
			names = append(names, l.Name)
		}
	}
	h, known := &d.host, d.host.forwardingOff
	if h.forwardingOff = len(names) > 1 && !host.UnicastForwarding(names); !h.forwardingOff {
		return
	}
	before := h.discards
	if h.discards = host.UnicastDiscards(); !known {
		d.log.Warn("unicast forwarding is off, so no Register crosses this router; run `sysctl net.ipv6.conf.all.forwarding=1`")
	} else if h.discards > before {
		d.router.UnicastDiscarded(h.discards - before)
	}
}
