package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

// FIB is everything that sixped keeps in the kernel. The Set methods say what is
// wanted, and Sync makes it so.
type FIB struct {
	kernel     *Kernel
	rpfTable   uint32
	routeStore *routeStore
	routes     *mirror[routeKey, plan.Route]
	tunnels    *mirror[string, plan.Tunnel]
	labels     *mirror[plan.Label, struct{}]
}

// NewFIB returns a FIB in which nothing is wanted.
func NewFIB(k *Kernel) *FIB {
	routes := &routeStore{Kernel: k}
	return &FIB{
		kernel:     k,
		routeStore: routes,
		routes:     newMirror(routes, plan.Route.Equal),
		tunnels:    newMirror(tunnelStore{k}, func(a, b plan.Tunnel) bool { return a == b }),
		labels:     newMirror(labelStore{k}, func(_, _ struct{}) bool { return true }),
	}
}

// Configure sets our label, and the table for RPF routes, which is zero for none.
// The caller must set every prefix anew.
func (f *FIB) Configure(label plan.Label, rpfTable uint32) {
	f.labels.setAll(nil)
	if label >= plan.FirstUnreserved { // the kernel pops Explicit Null by itself
		f.labels.set(label, &struct{}{})
	}
	f.routes.setAll(nil)
	f.rpfTable = rpfTable
}

// Set says which routes a prefix should have.
func (f *FIB) Set(d plan.Decision) {
	f.routes.set(routeKey{unix.RT_TABLE_MAIN, d.Prefix}, d.Unicast)
	if f.rpfTable != 0 {
		f.routes.set(routeKey{f.rpfTable, d.Prefix}, d.RPF)
	}
}

// SetTunnels says which tunnels there should be.
func (f *FIB) SetTunnels(tunnels map[string]plan.Tunnel) { f.tunnels.setAll(tunnels) }

// Read finds out what of ours the kernel holds, whoever made or changed it.
func (f *FIB) Read() error {
	links, err := dump(f.kernel.handle.LinkList)
	if err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	routes, err := f.routeStore.read(links)
	if err != nil {
		return fmt.Errorf("listing routes: %w", err)
	}
	labels, err := labelStore{f.kernel}.read()
	if err != nil {
		return fmt.Errorf("listing labels: %w", err)
	}
	f.routes.found(routes)
	f.tunnels.found(tunnelStore{f.kernel}.read(links))
	f.labels.found(labels)
	return nil
}

// Retry has the next Sync try again what the kernel refused.
func (f *FIB) Retry() {
	f.labels.retry()
	f.tunnels.retry()
	f.routes.retry()
}

// Sync changes what differs, and returns the failures that it has not returned before.
func (f *FIB) Sync() []error {
	f.routeStore.indexes = map[string]int{}
	return slices.Concat(f.labels.sync(), f.tunnels.sync(), f.routes.sync())
}

// Clear removes all that is ours.
func (f *FIB) Clear() error {
	f.Configure(plan.IPv6ExplicitNull, 0)
	f.SetTunnels(nil)
	return errors.Join(f.Read(), errors.Join(f.Sync()...))
}

// UnicastError says why the kernel lacks the wanted route to a prefix.
func (f *FIB) UnicastError(prefix netip.Prefix) error {
	return f.routes.failed[routeKey{unix.RT_TABLE_MAIN, prefix}]
}

// MulticastError says why the kernel lacks a prefix's RPF route, or its tunnel.
func (f *FIB) MulticastError(prefix netip.Prefix) error {
	key := routeKey{f.rpfTable, prefix}
	if err := f.tunnels.failed[f.routes.want[key].Interface]; err != nil {
		return err
	}
	return f.routes.failed[key]
}
