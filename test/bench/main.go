// Bench measures routers from outside. The script beside it runs it.
//
//	bench [flags]         prints figures, in the format of Go's benchmarks
//	bench table FILE...   prints the table of docs/performance.md from such figures
//	bench curves FILE...  prints the points of its plot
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

// benchCase is a load, and where the full run applies it.
type benchCase struct {
	name    string
	measure func(t *trial)
	guest   bool  // with ip6mr in the guest, or else with bpf natively
	sizes   []int // for pimd
	frr     []int // FRR takes minutes for some, and runs each once
	slow    bool  // so does pimd
}

var plotted = []int{1000, 3000, 10_000, 30_000, 100_000}

var cases = []benchCase{
	{name: "Floor", measure: floor, guest: true, sizes: []int{10_000}},
	{name: "OneSource", measure: oneSource, guest: true, sizes: plotted, frr: []int{1000, 3000, 10_000, 100_000}},
	{name: "HundredSources", measure: hundredSources, guest: true, sizes: []int{10_000}, frr: []int{10_000}},
	{name: "RPs", measure: rps, guest: true, sizes: []int{1000}, frr: []int{1000}},
	{name: "Latency", measure: latency, guest: true, sizes: []int{300}, frr: []int{300}},
	{name: "Encapsulate", measure: encapsulate, guest: true, sizes: []int{10_000}, frr: []int{10_000}},
	{name: "Decapsulate", measure: decapsulate, guest: true, sizes: []int{10_000}, frr: []int{10_000}},
	{name: "Switchover", measure: switchover, guest: true, sizes: []int{1000, 10_000}},

	{name: "Scale", measure: scale, sizes: []int{100_000, 1_000_000}},
	{name: "Hold", measure: hold, sizes: []int{100_000}, slow: true},
	{name: "Move", measure: move, sizes: []int{100_000}},
	{name: "MoveSources", measure: moveSources, sizes: []int{100_000}},
	{name: "Sources", measure: sources, sizes: []int{1000, 10_000}},
	{name: "Registers", measure: registers, sizes: []int{1000, 10_000}},
	{name: "Interfaces", measure: interfaces, sizes: []int{100, 1000}},
	{name: "Unicast", measure: unicast, sizes: []int{200_000}},
	{name: "Encapsulate", measure: encapsulate, sizes: []int{100_000}},
	{name: "Decapsulate", measure: decapsulate, sizes: []int{100_000}},
	{name: "Switchover", measure: switchover, sizes: []int{10_000}},
	{name: "Failover", measure: failover, sizes: []int{1000}},
	{name: "Silence", measure: silence, sizes: []int{1000}},
	{name: "Sessions", measure: sessions, sizes: []int{200}},
}

var (
	program  = flag.String("pimd", "bin/pimd", "the `program` to measure")
	inGuest  = flag.Bool("guest", false, "run the guest's cases, not the native ones")
	only     = flag.String("cases", "", "run only these, as in Scale,Move or Scale/100000")
	withFRR  = flag.Bool("frr", true, "measure FRR too")
	runs     = flag.Int("runs", 3, "runs of each case")
	divisor  = flag.Int("shrink", 1, "divide every size by this")
	limit    = flag.Duration("limit", 3*time.Minute, "the time for one load")
	frrLimit = flag.Duration("frr-limit", time.Minute, "FRR's time for a load above 10,000")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	run := measure
	switch flag.Arg(0) {
	case "table":
		run = func() error { return report(os.Stdout, flag.Args()[1:], table) }
	case "curves":
		run = func() error { return report(os.Stdout, flag.Args()[1:], curves) }
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func measure() (err error) {
	if *runs < 1 || *divisor < 1 || flag.NArg() > 0 {
		return errors.New("-runs and -shrink must be positive, and the only commands are table and curves")
	}
	for _, c := range cases {
		if c.guest == *inGuest {
			err = errors.Join(err, c.run())
		}
	}
	return err
}

// run puts FRR's turn among pimd's, so that a change in the machine's speed meets both.
func (c benchCase) run() (err error) {
	plane := map[bool]string{false: bpf, true: ip6mr}[c.guest]
	for run := range *runs {
		if run == 0 || !c.slow {
			err = errors.Join(err, c.tryAll(plane, c.sizes))
		}
		if run == (*runs-1)/2 && *withFRR {
			err = errors.Join(err, c.tryAll(pim6d, c.frr))
		}
	}
	return err
}

func (c benchCase) tryAll(router string, sizes []int) (err error) {
	chosen := strings.Split(*only, ",")
	for _, size := range sizes {
		if *only == "" || slices.Contains(chosen, c.name) || slices.Contains(chosen, fmt.Sprint(c.name, "/", size)) {
			err = errors.Join(err, c.try(router, max(1, size / *divisor)))
		}
	}
	return err
}

func (c benchCase) try(router string, size int) error {
	name := fmt.Sprintf("%s/%s/%d", c.name, router, size)
	t := &trial{router: router, size: size, limit: *limit}
	if router == pim6d && size > 10_000 {
		t.limit = *frrLimit
	}
	if err := t.run(c.measure); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	fmt.Printf("Benchmark%s 1%s\n", name, t.figures)
	return nil
}
