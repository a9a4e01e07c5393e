package sim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/config"
)

// afterRemap is for a Hello, and Joins that cross a few LANs. It is well short of any refresh.
const afterRemap = 15 * time.Second

// remap takes a group's RP away or moves it, and tells the routers in any order.
func (d *domain) remap() {
	g := pick(d, d.groups...)
	if len(g.rps) == 0 || d.plain {
		return
	}
	kept := map[*stream][]*host{}
	for _, s := range d.streams {
		if o := d.oracle(s.flow, d.now); !s.stopped && s.flow.Group == g.addr && o.orderly() {
			kept[s] = slices.DeleteFunc(o.served(), func(h *host) bool { return !o.onSourceTree(h) })
		}
	}
	began, settling := d.now, afterChurn
	switch {
	case g.static && d.chance(60):
		d.renumber(g)
		settling = afterRemap
	case g.static:
		d.log.say("%v loses its mapping", g.addr)
		d.reloadAll(func(_ *node, cfg *config.Config) { cfg.StaticRPs = nil })
		g.rps = nil
	default:
		d.log.say("the RPs of %v resign", g.addr)
		d.resign(g)
	}
	d.changed = d.now
	d.run(settling)
	for _, s := range d.streams {
		s.checkBystanders(began, kept[s])
	}
	d.disorder = true
	d.observe(pick(d, 20*time.Second, watchTime))
}

// reloadAll changes every router's config, each at a time of its own.
func (d *domain) reloadAll(change func(*node, *config.Config)) {
	within := pick(d, 10*time.Millisecond, 5*time.Second, 100*time.Second)
	for _, r := range d.nodes {
		d.after(d.upTo(within), func() {
			cfg := *r.cfg
			change(r, &cfg)
			d.log.say("%s reloads", r.name)
			r.reload(&cfg)
		})
	}
	d.run(within)
}

func (d *domain) renumber(g *group) {
	rp := pick(d, slices.DeleteFunc(slices.Clone(d.nodes), func(r *node) bool { return !r.powered })...)
	addr := address(3, 0x2001, 0xdb8, rp.id+1)
	d.log.say("%v moves to %v, on %s", g.addr, addr, rp.name)
	rp.setAddresses(append(rp.addresses, addr)...)
	d.run(d.convergence)
	d.reloadAll(func(r *node, cfg *config.Config) {
		cfg.StaticRPs = []config.StaticRP{{Address: addr, Groups: cfg.StaticRPs[0].Groups}}
		if r == rp {
			cfg.RP.Enabled, cfg.RP.Addresses = true, append(slices.Clone(cfg.RP.Addresses), addr)
		}
	})
	g.rps = []netip.Addr{addr}
}

// resign ends the role of a group's RPs, which may serve other groups too.
func (d *domain) resign(g *group) {
	serves := func(cfg *config.Config, g *group) bool {
		return slices.ContainsFunc(g.rps, func(addr netip.Addr) bool { return slices.Contains(cfg.RP.Addresses, addr) })
	}
	d.reloadAll(func(_ *node, cfg *config.Config) {
		if serves(cfg, g) {
			for _, other := range d.groups {
				other.resigned = other.resigned || serves(cfg, other)
			}
			cfg.RP = config.Default().RP
		}
	})
}
