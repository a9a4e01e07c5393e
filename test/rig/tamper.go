package rig

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/internal/tool/lab"
)

// Tamperer changes a router's forwarding behind its daemon's back.
type Tamperer interface {
	// Set makes a flow go from one port to another, or nowhere if out is nil.
	Set(source, group netip.Addr, in, out *lab.Port) error
	Delete(source, group netip.Addr) error
	// Unhook removes a port's filters or its MIF.
	Unhook(port *lab.Port) error
	// Empty reports whether the kernel has no entry.
	Empty() (bool, error)
}

// Tamper returns a Tamperer for a node whose daemon routes on all its ports.
func (r *Rig) Tamper(node *lab.Node) Tamperer {
	r.T.Helper()
	if r.Plane == config.BPF {
		return bpfTamperer{r.entriesMap(node.Ports[0])}
	}
	var fd int
	r.Must(node.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMPV6)
		return err
	}))
	r.T.Cleanup(func() { unix.Close(fd) })
	return ip6mrTamperer{node, fd, r.mifs(node)}
}

type bpfTamperer struct{ entries *ebpf.Map }

func (r *Rig) entriesMap(port *lab.Port) *ebpf.Map {
	filters, err := port.Node.Netlink.FilterList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: port.Index}}, netlink.HANDLE_MIN_INGRESS)
	r.Must(err)
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(filters[0].(*netlink.BpfFilter).Id))
	r.Must(err)
	defer program.Close()
	info, err := program.Info()
	r.Must(err)
	ids, _ := info.MapIDs()
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		r.Must(err)
		r.T.Cleanup(func() { m.Close() })
		if info, err := m.Info(); err == nil && info.Name == "pimd_entries" {
			return m
		}
	}
	r.Must(errors.New("the program has no map of entries"))
	return nil
}

func (b bpfTamperer) Set(source, group netip.Addr, in, out *lab.Port) error {
	const inOffset, outOffset = 8, 24 // in struct entry
	value := make([]byte, b.entries.ValueSize())
	binary.NativeEndian.PutUint32(value[inOffset:], uint32(in.Index))
	if out != nil {
		binary.NativeEndian.PutUint32(value[outOffset:], uint32(out.Index))
	}
	return b.entries.Update(slices.Concat(source.AsSlice(), group.AsSlice()), value, ebpf.UpdateLock)
}

func (b bpfTamperer) Delete(source, group netip.Addr) error {
	return b.entries.Delete(slices.Concat(source.AsSlice(), group.AsSlice()))
}

func (b bpfTamperer) Empty() (bool, error) {
	key, err := b.entries.NextKeyBytes(nil)
	return key == nil, err
}

func (bpfTamperer) Unhook(port *lab.Port) error {
	return port.Node.Netlink.QdiscDel(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: port.Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}})
}

type ip6mrTamperer struct {
	node *lab.Node
	fd   int
	mifs map[string]uint16
}

// The socket options of linux/mroute6.h.
const mrt6DelMIF, mrt6AddMFC, mrt6DelMFC = 203, 204, 205

// mf6cctl is the kernel's struct of that name.
type mf6cctl struct {
	Source, Group unix.RawSockaddrInet6
	Parent, _     uint16
	Outputs       [8]uint32
}

func (k ip6mrTamperer) control(option int, source, group netip.Addr, c mf6cctl) error {
	c.Source.Addr, c.Group.Addr = source.As16(), group.As16()
	value, err := binary.Append(nil, binary.NativeEndian, c)
	return errors.Join(err, unix.SetsockoptString(k.fd, unix.IPPROTO_IPV6, option, string(value)))
}

func (k ip6mrTamperer) Set(source, group netip.Addr, in, out *lab.Port) error {
	c := mf6cctl{Parent: k.mifs[in.Name]}
	if out != nil {
		c.Outputs[0] = 1 << k.mifs[out.Name]
	}
	return k.control(mrt6AddMFC, source, group, c)
}

func (k ip6mrTamperer) Delete(source, group netip.Addr) error {
	return k.control(mrt6DelMFC, source, group, mf6cctl{})
}

func (k ip6mrTamperer) Unhook(port *lab.Port) error {
	return unix.SetsockoptString(k.fd, unix.IPPROTO_IPV6, mrt6DelMIF, string(binary.NativeEndian.AppendUint16(nil, k.mifs[port.Name])))
}

func (k ip6mrTamperer) Empty() (bool, error) {
	table, err := procNet(k.node, "ip6_mr_cache")
	// The heading stays, and so does the entry for (::, ::) that catches misses.
	return !strings.Contains(table, "\nff"), err
}

// mifs returns the MIF of each interface that has one.
func (r *Rig) mifs(node *lab.Node) map[string]uint16 {
	table, err := procNet(node, "ip6_mr_vif")
	r.Must(err)
	mifs := map[string]uint16{}
	for line := range strings.Lines(table) {
		var mif uint16
		var name string
		if _, err := fmt.Sscan(line, &mif, &name); err == nil {
			mifs[name] = mif
		}
	}
	return mifs
}
