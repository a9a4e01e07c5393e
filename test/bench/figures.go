package main

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// figures are the values of all runs, under keys such as "Joins/frr/10000 cpu-ms".
type figures map[string]series

var benchmarkLine = regexp.MustCompile(`^Benchmark(\S+?)(?:-\d+)?\s+\d+\s+(.*)`)

// read takes in a file of Go's benchmark format.
func (f figures) read(file string) error {
	text, err := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		m := benchmarkLine.FindStringSubmatch(line)
		if m == nil {
			continue
		}
		for pair := range slices.Chunk(strings.Fields(m[2]), 2) {
			if value, err := strconv.ParseFloat(pair[0], 64); err == nil && len(pair) == 2 {
				key := m[1] + " " + pair[1]
				f[key] = append(f[key], value)
				slices.Sort(f[key])
			}
		}
	}
	return err
}

// series is the sorted values of some runs.
type series []float64

// matching gathers the keys that fit a pattern, in which * is anything.
func (f figures) matching(pattern string) (s series) {
	fits := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
	for key, values := range f {
		if fits.MatchString(key) {
			s = append(s, values...)
		}
	}
	slices.Sort(s)
	return s
}

func (s series) least() float64 { return s[0] }
func (s series) most() float64  { return s[len(s)-1] }

// median is zero without runs.
func (s series) median() float64 {
	if len(s) == 0 {
		return 0
	}
	return (s[(len(s)-1)/2] + s[len(s)/2]) / 2
}

func (s series) String() string {
	switch {
	case len(s) == 0:
		return ""
	case s.least() == s.most():
		return number(s[0])
	}
	return number(s.median()) + " (" + number(s.least()) + " to " + number(s.most()) + ")"
}

// number keeps three digits, and never has an exponent.
func number(v float64) string {
	if v < 1000 {
		v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return strconv.FormatFloat(v, 'f', 0, 64)
}
