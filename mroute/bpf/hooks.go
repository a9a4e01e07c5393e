package bpf

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// firstPriority is PIM's protocol number. Our filters take the first free
// priority from there, which leaves room for a firewall before them.
const firstPriority = 103

type programID = ebpf.ProgramID

// hook is one of the two places on an interface where a program runs.
type hook struct {
	parent uint32
	fd     int
	id     programID
}

// hooks attaches the programs to interfaces, among other people's filters.
type hooks struct {
	netlink         *netlink.Handle
	instance        string
	ingress, egress hook
	owned           map[mroute.IfIndex]owned // in case someone removes the labels
}

func openHooks(undo *sys.Undo, instance string) (*hooks, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	undo.Add(func() error { handle.Close(); return nil })
	return &hooks{
		netlink: handle, instance: instance, owned: map[mroute.IfIndex]owned{},
		ingress: hook{parent: netlink.HANDLE_MIN_INGRESS}, egress: hook{parent: netlink.HANDLE_MIN_EGRESS},
	}, nil
}

func (h *hooks) use(ingress, egress *ebpf.Program) error {
	return errors.Join(h.ingress.use(ingress), h.egress.use(egress))
}

func (k *hook) use(program *ebpf.Program) error {
	info, err := program.Info()
	if err == nil {
		k.fd = program.FD()
		k.id, _ = info.ID()
	}
	return err
}

// chain is what one hook of an interface holds.
type chain struct {
	ours   *netlink.BpfFilter
	owned  owned
	others []uint16 // their priorities
}

func (h *hooks) read(index mroute.IfIndex, k hook) (c chain, err error) {
	filters, err := h.netlink.FilterList(device(index), k.parent)
	for _, filter := range filters {
		if f, isBPF := filter.(*netlink.BpfFilter); isBPF {
			if l, ok := parseLabel(f.Name); ok && l.instance == h.instance {
				c.ours, c.owned = f, l.owned
				continue
			}
		}
		c.others = append(c.others, filter.Attrs().Priority)
	}
	return c, err
}

// findAll returns the program on each interface that has a filter of this instance.
func (h *hooks) findAll() (map[mroute.IfIndex]programID, error) {
	qdiscs, err := h.netlink.QdiscList(nil)
	for tries := 0; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 10; tries++ {
		qdiscs, err = h.netlink.QdiscList(nil)
	}
	if err != nil {
		return nil, fmt.Errorf("listing qdiscs: %w", err)
	}
	found := map[mroute.IfIndex]programID{}
	for _, qdisc := range qdiscs {
		if qdisc.Attrs().Parent != netlink.HANDLE_CLSACT {
			continue
		}
		index := mroute.IfIndex(qdisc.Attrs().LinkIndex)
		for _, k := range []hook{h.egress, h.ingress} {
			c, err := h.read(index, k)
			if err != nil {
				return nil, fmt.Errorf("listing filters: %w", err)
			}
			if c.ours != nil {
				found[index] = programID(c.ours.Id)
			}
		}
	}
	return found, nil
}

// attach adds what is missing, and replaces an older program without a gap.
func (h *hooks) attach(link netlink.Link) error {
	index := mroute.IfIndex(link.Attrs().Index)
	created, hasEgress, err := h.ensureQdisc(index)
	if err != nil {
		return fmt.Errorf("adding a clsact qdisc (CONFIG_NET_SCH_INGRESS): %w", err)
	}
	// A real card passes only the groups that were joined, unless it is told otherwise.
	needsAllmulti := link.Attrs().RawFlags&unix.IFF_ALLMULTI == 0
	h.owned[index] = h.owned[index].or(owned{qdisc: created, allmulti: needsAllmulti})
	if err := h.ensureFilter(index, h.ingress); err != nil {
		return err
	}
	// What leaves a loopback device arrives on it anyway.
	if hasEgress && link.Attrs().Flags&net.FlagLoopback == 0 {
		if err := h.ensureFilter(index, h.egress); err != nil {
			return err
		}
	}
	if needsAllmulti {
		return h.netlink.LinkSetAllmulticastOn(link)
	}
	return nil
}

func (h *hooks) ensureQdisc(index mroute.IfIndex) (created, hasEgress bool, err error) {
	if err := h.netlink.QdiscAdd(clsact(index)); !errors.Is(err, unix.EEXIST) {
		return err == nil, true, err
	}
	// A change of nothing fails only if the qdisc is of the older kind, "ingress".
	return false, h.netlink.QdiscChange(clsact(index)) == nil, nil
}

func (h *hooks) ensureFilter(index mroute.IfIndex, k hook) error {
	c, err := h.read(index, k)
	if err != nil {
		return err
	}
	h.owned[index] = h.owned[index].or(c.owned)
	filter := &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: int(index), Parent: k.parent, Handle: 1, Priority: firstPriority, Protocol: unix.ETH_P_IPV6,
		},
		Fd: k.fd, Name: label{h.instance, h.owned[index]}.String(), DirectAction: true,
	}
	for slices.Contains(c.others, filter.Priority) {
		filter.Priority++
	}
	if c.ours != nil {
		if programID(c.ours.Id) == k.id && c.ours.Name == filter.Name {
			return nil
		}
		filter.FilterAttrs = c.ours.FilterAttrs
	}
	if err := h.netlink.FilterReplace(filter); err != nil {
		return fmt.Errorf("adding a tc filter (CONFIG_NET_CLS_BPF): %w", err)
	}
	return nil
}

func (h *hooks) detachAll(found map[mroute.IfIndex]programID) (err error) {
	for index := range found {
		err = errors.Join(err, h.detach(index))
	}
	return err
}

// detach undoes attach, be it that of an earlier process.
func (h *hooks) detach(index mroute.IfIndex) error {
	if err := h.undo(index); err != nil && !gone(err) {
		return err
	}
	delete(h.owned, index)
	return nil
}

func (h *hooks) undo(index mroute.IfIndex) error {
	in, inErr := h.read(index, h.ingress)
	out, outErr := h.read(index, h.egress)
	if err := errors.Join(inErr, outErr); err != nil {
		return err
	}
	owned := h.owned[index].or(in.owned).or(out.owned)
	if owned.allmulti {
		if err := h.netlink.LinkSetAllmulticastOff(device(index)); err != nil {
			return err
		}
	}
	if owned.qdisc && len(in.others)+len(out.others) == 0 {
		// Both errors mean that the qdisc is no longer there.
		if err := h.netlink.QdiscDel(clsact(index)); !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EINVAL) {
			return err
		}
	}
	for _, filter := range []*netlink.BpfFilter{out.ours, in.ours} {
		if filter == nil {
			continue
		}
		// An "ingress" qdisc shows its one chain as both.
		if err := h.netlink.FilterDel(&netlink.GenericFilter{FilterAttrs: filter.FilterAttrs, FilterType: "bpf"}); err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	return nil
}

func device(index mroute.IfIndex) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(index)}}
}

func clsact(index mroute.IfIndex) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: int(index), Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}}
}

// gone reports whether an error means that the interface no longer exists.
func gone(err error) bool {
	return errors.Is(err, unix.ENODEV) || errors.As(err, &netlink.LinkNotFoundError{})
}
