package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"syscall"
	"time"

	"go.uber.org/zap"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/service/systemd"
	"pimd/mroute"
	"pimd/mroute/bpf"
	"pimd/mroute/ip6mr"
)

// storeName labels the plane's descriptors in systemd's store. Each plane
// checks by itself that what it inherits is of a layout that it knows.
const storeName = "plane"

// plane is a data plane with what a daemon needs to outlive its process.
type plane interface {
	mroute.Plane
	// Lost counts the upcalls that found no room on their way to the daemon.
	Lost() uint64
	// Drops returns what the kernel has dropped since the last call.
	Drops() []mroute.Drop
	// Sweep removes the interfaces that an earlier process left behind.
	Sweep() error
	// Detach closes the plane and leaves it forwarding, for the next process to adopt.
	Detach() error
	// Files returns the descriptors that keep it alive meanwhile.
	Files() ([]*os.File, error)
}

// choosePlane resolves "auto", and says why.
func choosePlane(cfg *config.Config, links []mroute.Link, available error) (config.Dataplane, string) {
	if cfg.Dataplane != config.Auto {
		return cfg.Dataplane, "the config says so"
	}
	if cfg.StrictFirewall {
		return config.IP6MR, "strict_firewall needs it"
	}
	if available != nil {
		return config.BPF, "the kernel has no IPv6 multicast routing (CONFIG_IPV6_MROUTE)"
	}
	inUse := map[mroute.IfIndex]bool{} // the devices on one parent make one interface
	for _, l := range links {
		if !l.Up || l.Master != 0 || cfg.InterfaceFor(l) == nil {
			continue
		}
		if inUse[cmp.Or(l.Parent, l.Index)] = true; l.Index > math.MaxUint16 {
			return config.BPF, fmt.Sprintf("%s has the index %d, and ip6mr takes none above %d", l.Name, l.Index, math.MaxUint16)
		}
	}
	if len(inUse) > ip6mr.MaxInterfaces {
		return config.BPF, fmt.Sprintf("%d interfaces are in use, and ip6mr holds %d", len(inUse), ip6mr.MaxInterfaces)
	}
	return config.IP6MR, "the kernel has it and the interfaces fit"
}

// openPlane opens the chosen plane, and removes what an earlier process left of the other.
func (d *daemon) openPlane(links []mroute.Link) error {
	inherited := systemd.Stored()[storeName]
	defer closeAll(inherited)
	kernelOptions := ip6mr.Options{VRF: d.cfg.VRF, Inherited: inherited}
	if d.cfg.VRF != "" {
		kernelOptions.Table = d.net.Table()
	}
	bpfOptions := bpf.Options{VRF: d.cfg.VRF, Lapse: d.cfg.Restart.Lapse, Inherited: inherited, FilesChanged: func() { d.tell(store(d.plane)) }}
	available := ip6mr.Available()
	name, reason := choosePlane(d.cfg, links, available)

	var p plane
	var err error
	switch {
	case available != nil && d.cfg.StrictFirewall:
		return fmt.Errorf("strict_firewall needs the ip6mr plane: %w", available)
	case name == config.IP6MR && available != nil:
		return available
	case name == config.IP6MR:
		if err = d.purged(bpf.Purge(bpfOptions)); err == nil {
			p, err = ip6mr.Open(kernelOptions)
		}
	default:
		if available == nil {
			err = d.purged(ip6mr.Purge(kernelOptions))
		}
		if err == nil {
			p, err = bpf.Open(bpfOptions)
		}
	}
	if err != nil {
		return err
	}
	d.plane, d.planeName, d.planeReason = p, name, reason
	d.log.Info("data plane", zap.String("dataplane", string(name)), zap.String("reason", reason))
	if name == config.BPF {
		d.log.Info("the bpf plane bypasses netfilter's FORWARD chain")
	}
	d.tell(store(p))
	return nil
}

// configurePlane applies the config, and puts the lapse off while the daemon is busy for a known time.
func (d *daemon) configurePlane(busy time.Duration) {
	if p, ok := d.plane.(*bpf.Plane); ok {
		p.Expect(d.cfg.Limits.Routes)
		d.check(planeFailed, p.SetLapse(d.cfg.Restart.Lapse+busy), report.About{})
	}
}

// makeRoom has the bpf table grow, between other work, before a higher limit lets it fill.
func (d *daemon) makeRoom(cfg *config.Config) {
	p, growing := d.plane.(*bpf.Plane)
	for growing && d.withLock(func() { growing = len(restartNeeded(d.cfg, cfg)) == 0 && !p.Expect(cfg.Limits.Routes) }) {
		time.Sleep(time.Millisecond)
	}
}

// purged lets the start go on, unless the other plane belongs to a live daemon.
func (d *daemon) purged(err error) error {
	if err != nil && !errors.Is(err, mroute.ErrInUse) {
		d.log.Warn("cannot remove the other plane's leftovers", zap.Error(err))
		return nil
	}
	return err
}

func store(p plane) error {
	if !systemd.Managed() {
		return nil
	}
	files, err := p.Files()
	if err != nil {
		return err
	}
	defer closeAll(files)
	conns := make([]syscall.Conn, len(files))
	for i, f := range files {
		conns[i] = f
	}
	return errors.Join(systemd.Remove(storeName), systemd.Store(storeName, conns...))
}

func closeAll(files []*os.File) {
	for _, f := range files {
		f.Close()
	}
}
