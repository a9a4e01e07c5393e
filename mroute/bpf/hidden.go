package bpf

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

// hidden gathers the packets that a tcx program or an earlier filter passed
// straight to the stack. Going first would cure that, but would also bypass
// whatever they drop, so the plane names them instead.
type hidden struct {
	sought bool

	mu       sync.Mutex
	drops    upcall.Drops
	forgiven time.Duration // on the program's clock
}

// lookForHidden starts with the first program that could hide a packet, as it adds to the cost of every one.
func (p *Plane) lookForHidden(index mroute.IfIndex, ahead func(mroute.IfIndex) []string) error {
	if p.hidden.sought || len(ahead(index)) == 0 {
		return nil
	}
	_, err := sys.PacketSocket(&p.undo, 0, func(fd int) error { return sys.AttachProgram(fd, p.objects.PimdHidden.FD()) })
	p.hidden.sought = err == nil
	return err
}

func (h *hidden) add(at time.Duration, drop mroute.Drop) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if at > h.forgiven {
		h.drops.Add(drop)
	}
}

// forgive follows the writing of a filter, before which nobody had to hide a packet from it.
func (h *hidden) forgive(now time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.forgiven = now
	h.drops.Take()
}

func (p *Plane) takeHidden() []mroute.Drop {
	drops, ahead := p.hidden.drops.Take(), map[mroute.IfIndex]string{}
	for i, drop := range drops {
		if _, known := ahead[drop.IfIndex]; !known {
			ahead[drop.IfIndex] = strings.Join(append(tcxPrograms(drop.IfIndex), p.hooks.filtersAhead(drop.IfIndex)...), " or ")
		}
		drops[i].By = ahead[drop.IfIndex]
	}
	// With nobody ahead, our filter was missing, which Maintain mends.
	return slices.DeleteFunc(drops, func(drop mroute.Drop) bool { return drop.By == "" })
}

// tcxPrograms run before any filter. Reading their names needs CAP_SYS_ADMIN.
func tcxPrograms(index mroute.IfIndex) (names []string) {
	found, err := link.QueryPrograms(link.QueryOptions{Target: int(index), Attach: ebpf.AttachTCXIngress})
	if err != nil { // there is no tcx before Linux 6.6
		return nil
	}
	for _, attached := range found.Programs {
		name := fmt.Sprintf("the tcx program with id %d", attached.ID)
		if program, err := ebpf.NewProgramFromID(attached.ID); err == nil {
			if info, err := program.Info(); err == nil && info.Name != "" {
				name += " (" + info.Name + ")"
			}
			program.Close()
		}
		names = append(names, name)
	}
	return names
}

func (h *hooks) filtersAhead(index mroute.IfIndex) (names []string) {
	c, _ := h.read(index, h.ingress) // the interface may be gone
	for _, other := range c.others {
		priority := other.Attrs().Priority
		if !slices.ContainsFunc(c.ours, func(f *netlink.BpfFilter) bool { return f.Priority > priority }) {
			continue
		}
		name := fmt.Sprintf("the %s filter with priority %d", other.Type(), priority)
		if f, isBPF := other.(*netlink.BpfFilter); isBPF && f.Name != "" {
			name += " (" + f.Name + ")"
		}
		names = append(names, name)
	}
	return slices.Compact(names)
}
