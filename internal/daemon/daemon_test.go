package daemon

import (
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/router"
	"pimd/internal/service/logging"
	"pimd/mroute"
	"pimd/test/must"
)

const upstream, downstream mroute.IfIndex = 1, 2

var errNoMemory = errors.New("out of kernel memory")

// fakeKernel holds entries, refuses writes on demand, and has every source on upstream.
type fakeKernel struct {
	plane
	entries map[mroute.Flow]mroute.Entry
	refusal error
}

func (k *fakeKernel) Set(e mroute.Entry) error {
	if k.refusal == nil {
		k.entries[e.Flow] = e
	}
	return k.refusal
}

func (k *fakeKernel) Delete(flow mroute.Flow) error {
	if k.refusal == nil {
		delete(k.entries, flow)
	}
	return k.refusal
}

func (k *fakeKernel) Entries() ([]mroute.Entry, error) {
	return slices.Collect(maps.Values(k.entries)), k.refusal
}

func (*fakeKernel) Maintain() error                 { return nil }
func (*fakeKernel) SourceFor(netip.Addr) netip.Addr { return netip.Addr{} }

func (k *fakeKernel) Stats(flow mroute.Flow) (mroute.Stats, error) {
	if _, ok := k.entries[flow]; !ok {
		return mroute.Stats{}, mroute.ErrNoEntry
	}
	return mroute.Stats{}, nil
}

func (*fakeKernel) Route(netip.Addr) (mroute.RPF, error) {
	return mroute.RPF{NextHops: []mroute.NextHop{{IfIndex: upstream}}}, nil
}

// bench is a daemon without sockets or a loop.
type bench struct {
	*daemon
	t      *testing.T
	kernel *fakeKernel
	output strings.Builder
}

func newBench(t *testing.T) *bench {
	t.Helper()
	b := &bench{t: t, kernel: &fakeKernel{entries: map[mroute.Flow]mroute.Entry{}}}
	log, err := logging.New(&b.output, "console", "info")
	if err != nil {
		t.Fatal(err)
	}
	cfg := config.Default()
	b.daemon = &daemon{cfg: cfg, log: log, started: time.Now(), plane: b.kernel, writes: newWrites(), logLimiter: newLogLimiter()}
	b.router = must.Value(router.New(cfg, b.kernel, rand.New(rand.NewPCG(1, 2))))
	return b
}

// logged returns the log, once all of it is written.
func (b *bench) logged() string {
	for b.log.Sync() != nil {
		continue
	}
	return b.output.String()
}

func flow(n byte) mroute.Flow {
	return mroute.Flow{Source: netip.MustParseAddr("2001:db8::1"), Group: netip.AddrFrom16([16]byte{0xff, 0x3e, 12: 0x80, 15: n})}
}

// want makes the core want just these flows, and writes the changes.
func (b *bench) want(flows ...mroute.Flow) {
	cfg, out := config.Default(), config.DefaultInterface("eth2")
	out.StaticJoins = flows
	cfg.Interfaces = []config.Interface{config.DefaultInterface("eth1"), out}
	b.router.Advance(b.now())
	if err := b.router.Configure(cfg); err != nil {
		b.t.Fatal(err)
	}
	for i, name := range []string{"eth1", "eth2"} {
		address := []netip.Prefix{netip.MustParsePrefix("fe80::1/64")}
		b.router.SetLink(mroute.Link{Index: upstream + mroute.IfIndex(i), Name: name, Up: true, MTU: 1500, Addrs: address}, false)
	}
	for _, change := range b.router.Settle().Changes {
		b.write(change)
	}
}

func (b *bench) expectKernel(flows ...mroute.Flow) {
	b.t.Helper()
	want := map[mroute.Flow]mroute.Entry{}
	for _, f := range flows {
		want[f] = mroute.Entry{Flow: f, In: upstream, Out: []mroute.IfIndex{downstream}, Punt: true}
	}
	if !maps.EqualFunc(b.kernel.entries, want, mroute.Entry.Equal) {
		b.t.Errorf("the kernel has %v, want %v", b.kernel.entries, want)
	}
}

func (b *bench) expectCount(c *report.Counter, want uint64) {
	b.t.Helper()
	if got := b.router.Recorder().Tally(c).Value; got != want {
		b.t.Errorf("%s is %d, want %d", c.Name, got, want)
	}
}

func (b *bench) expectLines(want int) {
	b.t.Helper()
	if got := strings.Count(b.logged(), "\n"); got != want {
		b.t.Errorf("%d lines, want %d:\n%s", got, want, b.logged())
	}
}
