package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

type table struct {
	title, ours, against string
	rows                 []row
}

// row shows a figure, and perhaps its ratio to another. The target is for the ratio if there is one.
type row struct {
	label, ours, against string
	target               target
}

// target is a bound on the median, unless it is one that every run must keep.
type target struct {
	relation relation
	bound    float64
}

type relation string

const (
	atMost  relation = "at most"
	atLeast relation = "at least"
	always  relation = "never above"
)

func (t target) judge(s series) string {
	value := s.median()
	if t.relation == always {
		value = s.most()
	}
	miss := value - t.bound
	if t.relation == atLeast {
		miss = -miss
	}
	if miss <= 0 {
		return "yes"
	}
	return "**no**, by " + number(miss)
}

func report(w io.Writer, files []string) error {
	f := figures{}
	for _, file := range files {
		if err := f.read(file); err != nil {
			return err
		}
	}
	var text strings.Builder
	line := func(cells ...string) { fmt.Fprintf(&text, "| %s |\n", strings.Join(cells, " | ")) }
	for _, t := range tables {
		fmt.Fprintf(&text, "### %s\n\n", t.title)
		// A table that compares nothing has no columns for it.
		columns := func(cells []string) []string {
			if t.against == "" {
				return slices.Delete(cells, 2, 4)
			}
			return cells
		}
		heading := columns([]string{"Measure", t.ours, t.against, "Ratio", "Runs", "Target", "Holds"})
		line(heading...)
		line(slices.Repeat([]string{"---"}, len(heading))...)
		for _, r := range t.rows {
			line(columns(r.cells(f))...)
		}
		text.WriteString("\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (r row) cells(f figures) []string {
	ours, against := f.matching(r.ours), f.matching(r.against)
	judged, runs := ours, strconv.Itoa(len(ours))
	var ratio series
	if r.against != "" {
		if len(ours) > 0 && len(against) > 0 {
			ratio = ours.over(against)
		}
		judged, runs = ratio, runs+", "+strconv.Itoa(len(against))
	}
	var goal, verdict string
	if r.target.relation != "" {
		goal = string(r.target.relation) + " " + number(r.target.bound)
	}
	if len(judged) == 0 {
		verdict = "not measured"
	} else if goal != "" {
		verdict = r.target.judge(judged)
	}
	return []string{r.label, ours.String(), against.String(), ratio.String(), runs, goal, verdict}
}
