package router

import (
	"fmt"
	"hash/crc32"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/internal/router/why"
	"pimd/mroute"
)

// This file says why a link that the config names is not routed on, to the log and to `why`.

var unusable = report.NewCounter("interface_unusable", "times that a configured interface was found unable to route; the log and `pimd why` say why")

// problemPatience outlasts duplicate address detection, and the setting up of a bridge.
const problemPatience = 3 * time.Second

// problemOf returns the zero Problem for a link that works, is down, or is served by another.
func (r *Router) problemOf(l *link) why.Problem {
	const minimumMTU = 1280
	problem := func(detail, advice string, args ...any) why.Problem {
		return why.Problem{Detail: l.Name + " " + detail, Advice: fmt.Sprintf(advice, args...)}
	}
	switch {
	case l.state == api.InterfacePort && !r.served(r.topMaster(l)):
		master := r.topMaster(l).Name
		return problem("is a port of "+master+", which gets all that it receives", "Add an [[interface]] for %s, and reload.", master)
	case l.state == api.InterfaceNoMulticast:
		return problem("carries no multicast", "Use its parent, or an ipvlan in mode l2.")
	case l.state == api.InterfaceRefused:
		return problem("was refused by the data plane", `The log has the reason. Where ip6mr has no room, set dataplane = "bpf".`)
	case l.state != api.InterfaceNoAddress:
		return why.Problem{}
	case l.MTU < minimumMTU:
		return problem("has an MTU too small for IPv6", "Run `ip link set %s mtu %d`, or more.", l.Name, minimumMTU)
	case l.Kind == "wireguard":
		return problem("has no link-local address, which PIM and MLD need", "Run `%s`, and give the far end another. At both, %s",
			addLinkLocal(l), why.WireGuardAdvice)
	}
	return problem("has no usable link-local address, which PIM and MLD need",
		"Run `%s`, unless `ip -6 address show dev %s` has one that is a duplicate (dadfailed), or IPv6 is disabled there.", addLinkLocal(l), l.Name)
}

// topMaster follows a port to the device that has its addresses, as from a bond to its bridge.
func (r *Router) topMaster(l *link) *link {
	const deepest = 8 // the kernel's limit
	for range deepest {
		if r.links[l.Master] == nil {
			break
		}
		l = r.links[l.Master]
	}
	return l
}

// served reports whether the config has dealt with a port's master, or with a
// macvlan on it. A master of another VRF is not ours to serve.
func (r *Router) served(master *link) bool {
	return master.Master != 0 || r.cfg.Interface(master.Name) != nil || r.speakerFor(master.Index) != master.Index
}

// addLinkLocal derives an address from the link's others, so that its two ends get different ones.
func addLinkLocal(l *link) string {
	sum := crc32.ChecksumIEEE(fmt.Append(nil, l.Addrs, l.Index))
	return fmt.Sprintf("ip -6 address add fe80::%x:%x/64 dev %s", sum>>16|1, sum&0xffff, l.Name)
}

// NewProblems counts and returns the problems that have lasted a moment, each once.
// A refusal has been logged with its reason.
func (r *Router) NewProblems() (problems []why.Problem) {
	for _, l := range r.links {
		if l.reported || l.state == api.InterfaceRefused || r.now.Sub(l.since) < problemPatience {
			continue
		}
		if p := r.problemOf(l); p.Detail != "" {
			l.reported, problems = true, append(problems, p)
			r.rec.Count(unusable, report.About{IfIndex: l.Index})
		}
	}
	return problems
}

// problems gives a master that is left out the problem of its ports, since the routes are through it.
func (r *Router) problems() map[mroute.IfIndex]why.Problem {
	problems := map[mroute.IfIndex]why.Problem{}
	for _, l := range r.sortedLinks() {
		if p := r.problemOf(l); p.Detail != "" {
			problems[r.topMaster(l).Index] = p
		}
	}
	return problems
}
