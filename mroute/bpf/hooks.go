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
	// Each protocol needs a filter. To tc, that of a frame with a priority tag is the tag's.
	protocols []uint16
	fd        int
	id        programID
}

// hooks attaches the programs to interfaces, among other people's filters.
type hooks struct {
	netlink         *netlink.Handle
	instance        string
	ingress, egress hook
	owned           map[mroute.IfIndex]owned     // in case someone removes the labels
	shared          map[mroute.IfIndex][]blockID // the shared blocks in which an interface has our filters
	writes          int                          // how many filters were added or replaced
}

func openHooks(undo *sys.Undo, instance string) (*hooks, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	undo.Add(func() error { handle.Close(); return nil })
	return &hooks{
		netlink: handle, instance: instance, owned: map[mroute.IfIndex]owned{},
		shared:  map[mroute.IfIndex][]blockID{},
		ingress: hook{parent: netlink.HANDLE_MIN_INGRESS, protocols: []uint16{unix.ETH_P_IPV6, unix.ETH_P_8021Q, unix.ETH_P_8021AD}},
		egress:  hook{parent: netlink.HANDLE_MIN_EGRESS, protocols: []uint16{unix.ETH_P_IPV6}},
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
	ours   []*netlink.BpfFilter
	owned  owned
	others []netlink.Filter
}

func (h *hooks) read(index mroute.IfIndex, k hook) (c chain, err error) {
	filters, err := h.netlink.FilterList(device(index), k.parent)
	for _, filter := range filters {
		if f, isBPF := filter.(*netlink.BpfFilter); isBPF {
			if l, ok := parseLabel(f.Name); ok && l.instance == h.instance || f.Name == taggedName(h.instance) {
				c.ours, c.owned = append(c.ours, f), c.owned.or(l.owned)
				continue
			}
		}
		c.others = append(c.others, filter)
	}
	return c, err
}

func (c chain) freePriority() uint16 {
	priority := uint16(firstPriority)
	for slices.ContainsFunc(c.others, func(f netlink.Filter) bool { return f.Attrs().Priority == priority }) ||
		slices.ContainsFunc(c.ours, func(f *netlink.BpfFilter) bool { return f.Priority == priority }) {
		priority++
	}
	return priority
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
			if len(c.ours) > 0 {
				found[index] = programID(c.ours[0].Id)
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
	before := h.owned[index] // an "ingress" qdisc has taken the place of any that was ours
	h.owned[index] = owned{qdisc: created || before.qdisc && hasEgress, allmulti: needsAllmulti || before.allmulti}
	delete(h.shared, index)
	if err := h.ensureFilters(index, h.ingress); err != nil {
		return err
	}
	// What leaves a loopback device arrives on it anyway.
	if hasEgress && link.Attrs().Flags&net.FlagLoopback == 0 {
		if err := h.ensureFilters(index, h.egress); err != nil {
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

func (h *hooks) ensureFilters(index mroute.IfIndex, k hook) error {
	c, err := h.read(index, k)
	if err != nil {
		return err
	}
	h.owned[index] = h.owned[index].or(c.owned)
	for _, protocol := range k.protocols {
		i := slices.IndexFunc(c.ours, func(f *netlink.BpfFilter) bool { return f.Protocol == protocol })
		if i < 0 {
			i, c.ours = len(c.ours), append(c.ours, &netlink.BpfFilter{FilterAttrs: netlink.FilterAttrs{
				LinkIndex: int(index), Parent: k.parent, Handle: 1, Priority: c.freePriority(), Protocol: protocol,
			}})
		}
		filter := c.ours[i]
		if err = h.write(index, k, filter); errors.Is(err, unix.EOPNOTSUPP) && moveToBlock(&filter.FilterAttrs) {
			err = h.write(index, k, filter)
		}
		if err != nil {
			return fmt.Errorf("adding a tc filter (CONFIG_NET_CLS_BPF): %w", err)
		}
		if block, shared := blockOf(filter); shared {
			h.shared[index] = append(h.shared[index], block)
		}
	}
	return nil
}

// write gives a filter the hook's program and its name, unless it has them.
func (h *hooks) write(index mroute.IfIndex, k hook, filter *netlink.BpfFilter) error {
	name := label{h.instance, h.owned[index]}.String()
	if filter.Protocol != unix.ETH_P_IPV6 {
		name = taggedName(h.instance)
	} else if _, shared := blockOf(filter); shared { // the flags are about one interface
		name = label{instance: h.instance}.String()
	}
	if programID(filter.Id) == k.id && filter.Name == name {
		return nil
	}
	h.writes++
	return h.netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: filter.FilterAttrs, Fd: k.fd, Name: name, DirectAction: true})
}

func (h *hooks) detachAll(found map[mroute.IfIndex]programID) (err error) {
	for index := range found {
		err = errors.Join(err, h.detach(index))
	}
	return err
}

// detach undoes attach, be it that of an earlier process.
func (h *hooks) detach(index mroute.IfIndex) error {
	delete(h.shared, index)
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
	for _, filter := range slices.Concat(out.ours, in.ours) {
		if h.servesOthers(filter) {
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
