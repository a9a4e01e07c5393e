package kernel

import (
	"errors"
	"fmt"
	"maps"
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
	notes      map[routeKey]bool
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
	used, unused, rpf := unicastKey(d.Prefix, d.Override), unicastKey(d.Prefix, !d.Override), f.rpfKey(d.Prefix)
	f.routes.set(used, d.Unicast)
	f.routes.set(unused, nil)
	if f.rpfTable != 0 {
		f.routes.set(rpf, d.RPF)
	}
	if d.Own { // no peer has a say in these
		for _, key := range []routeKey{used, unused, rpf} {
			delete(f.routes.stale, key)
		}
	}
}

func unicastKey(prefix netip.Prefix, override bool) routeKey {
	if override {
		return routeKey{unix.RT_TABLE_MAIN, prefix, overrideMetric}
	}
	return routeKey{unix.RT_TABLE_MAIN, prefix, metric}
}

func (f *FIB) rpfKey(prefix netip.Prefix) routeKey { return routeKey{f.rpfTable, prefix, metric} }

// Adopt reports whether an earlier process left anything. What forwards packets stays
// as it is until Release, unless just the same comes to be wanted.
func (f *FIB) Adopt() (found bool, err error) {
	if err := f.Read(); err != nil {
		return false, err
	}
	f.routes.adopt()
	f.tunnels.adopt()
	f.labels.adopt()
	maps.DeleteFunc(f.routes.stale, func(key routeKey, _ bool) bool { return f.routes.have[key].Type != plan.Forward })
	return len(f.routes.have)+len(f.tunnels.have)+len(f.labels.have) > 0, nil
}

// Release has the next Sync change or remove what is left of the adopted state.
func (f *FIB) Release() {
	f.routes.release()
	f.tunnels.release()
	f.labels.release()
}

// Stale returns the prefixes whose adopted routes no peer has confirmed yet.
func (f *FIB) Stale() (prefixes []netip.Prefix) {
	for key := range f.routes.stale {
		if key.table == unix.RT_TABLE_MAIN {
			prefixes = append(prefixes, key.prefix)
		}
	}
	return prefixes
}

// StaleLegs returns the next hops of such a route.
func (f *FIB) StaleLegs(prefix netip.Prefix) []plan.Leg {
	for _, key := range []routeKey{unicastKey(prefix, true), unicastKey(prefix, false)} {
		if f.routes.stale[key] {
			return f.routes.have[key].Legs
		}
	}
	return nil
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
	f.Release()
	return errors.Join(f.Read(), errors.Join(f.Sync()...))
}

// UnicastError says why the kernel lacks the wanted route to a prefix.
func (f *FIB) UnicastError(d plan.Decision) error {
	key := unicastKey(d.Prefix, d.Override)
	if f.routes.stale[key] {
		return errors.New("the route from before the restart stays until all peers have sent theirs")
	}
	return f.routes.failed[key]
}

// MulticastError says why the kernel lacks a prefix's RPF route, or its tunnel.
func (f *FIB) MulticastError(prefix netip.Prefix) error {
	key := f.rpfKey(prefix)
	for _, leg := range f.routes.want[key].Legs {
		if err := f.tunnels.failed[leg.Interface]; err != nil {
			return err
		}
	}
	return f.routes.failed[key]
}
