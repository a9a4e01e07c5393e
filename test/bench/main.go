// Bench measures routers from outside, and judges the figures. The script beside it runs it.
//
//	bench [flags]         prints figures, in the format of Go's benchmarks
//	bench report FILE...  prints the tables of docs/performance.md from such figures
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"
)

// The routers that can be measured: pimd on either plane, and FRR's pim6d.
const (
	bpf   = "bpf"
	ip6mr = "ip6mr"
	pim6d = "frr"
)

const unlimited = 1 << 30

// benchCase is a load, and where the full run applies it.
type benchCase struct {
	name    string
	sizes   []int
	measure func(t *trial)
	guest   bool // with ip6mr in the guest, or else with bpf natively
	runs    int  // at most, for pimd
	frrRuns int  // at most; FRR takes minutes for some
}

var cases = []benchCase{
	{"Floor", []int{10_000}, floor, true, unlimited, 0},
	{"Joins", []int{10_000}, joins, true, unlimited, 2},
	{"Groups", []int{10_000}, groups, true, unlimited, 1},
	{"RPs", []int{1000}, rps, true, unlimited, 2},
	{"Latency", []int{300}, latency, true, unlimited, unlimited},
	{"LatencyNewRP", []int{300}, latencyNewRP, true, unlimited, unlimited},
	{"LatencyFloor", []int{300}, latencyFloor, true, unlimited, 0},
	{"Scale", []int{100_000}, joins, true, unlimited, 1},

	{"Sources", []int{1000, 10_000}, sources, false, unlimited, 0},
	{"Registers", []int{1000, 10_000}, registers, false, unlimited, 0},
	{"Interfaces", []int{100, 1000}, interfaces, false, unlimited, 0},
	{"Move", []int{1000, 10_000}, move, false, unlimited, 0},
	{"Unicast", []int{20_000, 200_000}, unicast, false, unlimited, 0},
	{"Encapsulate", []int{100_000}, encapsulate, false, unlimited, 0},
	{"Decapsulate", []int{100_000}, decapsulate, false, unlimited, 0},
	{"Handover", []int{1000, 10_000}, handover, false, unlimited, 0},
	{"Failover", []int{1000}, failover, false, unlimited, 0},
	{"Silence", []int{1000}, silence, false, unlimited, 0},
	{"Sessions", []int{200}, sessions, false, unlimited, 0},
	{"Hold", []int{10_000, 100_000}, hold, false, 1, 0},
}

// noisy are the short cases whose runs scatter by more than their distance from the target.
var noisy = []string{"Latency", "Move"}

var (
	program   = flag.String("pimd", "bin/pimd", "the `program` to measure")
	inGuest   = flag.Bool("guest", false, "run the guest's cases, not the native ones")
	only      = flag.String("cases", "", "run only these, as in Joins,Move")
	routers   = flag.String("routers", "", "run every chosen case here with these, of bpf,ip6mr,frr")
	runs      = flag.Int("runs", 3, "runs of each case")
	repeat    = flag.Int("repeat", 8, "run the noisy cases this many times as often")
	divisor   = flag.Int("shrink", 1, "divide every size by this")
	limit     = flag.Duration("limit", 3*time.Minute, "the time for one load")
	frrAtMost = flag.Duration("frr-limit", time.Minute, "FRR's time for the case Scale")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	run := measure
	switch flag.Arg(0) {
	case "report":
		run = func() error { return report(os.Stdout, flag.Args()[1:]) }
	case "relay":
		run = func() error { return runRelay(flag.Args()[1:]) }
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func measure() (err error) {
	if *runs < 1 || *repeat < 1 || *divisor < 1 || flag.NArg() > 0 {
		return errors.New("-runs, -repeat and -shrink must be positive, and the only command is report")
	}
	for _, c := range cases {
		if *only != "" && !slices.Contains(strings.Split(*only, ","), c.name) {
			continue
		}
		count := *runs
		if slices.Contains(noisy, c.name) {
			count *= *repeat
		}
		// The routers take turns, so that a change in the machine's speed meets them all.
		for run := range count {
			for _, router := range c.routers(run) {
				for _, size := range c.sizes {
					err = errors.Join(err, c.try(router, max(1, size / *divisor)))
				}
			}
		}
	}
	return err
}

func (c benchCase) routers(run int) (chosen []string) {
	if *routers != "" {
		return strings.Split(*routers, ",")
	}
	if c.guest != *inGuest {
		return nil
	}
	if run < c.runs {
		chosen = []string{map[bool]string{false: bpf, true: ip6mr}[c.guest]}
	}
	if run < c.frrRuns {
		chosen = append(chosen, pim6d)
	}
	return chosen
}

func (c benchCase) try(router string, size int) error {
	name := fmt.Sprintf("%s/%s/%d", c.name, router, size)
	t := &trial{router: router, size: size, limit: *limit}
	if router == pim6d && c.name == "Scale" {
		t.limit = *frrAtMost
	}
	if err := t.run(c.measure); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	fmt.Printf("Benchmark%s 1%s\n", name, t.figures)
	return nil
}
