// Package table prints listings, as aligned text or as JSON.
package table

import (
	"bufio"
	"cmp"
	"io"
	"iter"
	"slices"
	"strings"

	"pimd/internal/base/printable"
)

// Width is the most columns that a line takes.
const Width = 100

const (
	gap    = "  "
	indent = "    "
	// A column of several words is not squeezed below this.
	narrowest = 24
)

// Column is one field of a listing. Put the most important first: those that do
// not fit beside the others move to a line below each row, as "title: value".
type Column[R any] struct {
	Title string
	Cell  func(R) string // may be empty; wraps at spaces
	Below bool           // always below the row, and only where it is not empty
}

// Write prints rows as a table, and nothing at all if reading them fails.
func Write[R any](w io.Writer, columns []Column[R], rows iter.Seq2[R, error]) error {
	layout := make(layout, len(columns))
	titles := make([]string, len(columns))
	for i, c := range columns {
		layout[i] = slot{title: c.Title, below: c.Below}
		titles[i] = strings.ToUpper(c.Title)
	}
	layout.measure(titles)

	var body [][]string
	for row, err := range rows {
		if err != nil {
			return err
		}
		cells := make([]string, len(columns))
		for i, c := range columns {
			cells[i] = printable.Escape(c.Cell(row))
		}
		layout.measure(cells)
		body = append(body, cells)
	}
	layout.fit()

	out := bufio.NewWriter(w)
	for n, cells := range slices.Insert(body, 0, titles) {
		lines := layout.beside(cells)
		if n > 0 {
			lines = append(lines, layout.below(cells)...)
		}
		if _, err := out.WriteString(strings.Join(lines, "\n") + "\n"); err != nil {
			return err
		}
	}
	return out.Flush()
}

// slot is the place of one column.
type slot struct {
	title string
	below bool
	width int // the least that splits no word, until fit widens it
	full  int // the least that wraps no cell
}

type layout []slot

func (l layout) measure(cells []string) {
	for i, cell := range cells {
		s, width := &l[i], columnsOf(cell)
		s.full = max(s.full, width)
		s.width = max(s.width, min(width, narrowest))
		if width > s.width {
			for word := range strings.FieldsSeq(cell) {
				s.width = max(s.width, columnsOf(word))
			}
		}
	}
}

// fit picks the columns that stand side by side, and shares out the spare room.
func (l layout) fit() {
	room := Width + len(gap)
	var shown []*slot
	for i := range l {
		s := &l[i]
		if s.below = s.below || s.width+len(gap) > room; !s.below {
			room -= s.width + len(gap)
			shown = append(shown, s)
		}
	}
	slices.SortStableFunc(shown, func(a, b *slot) int { return cmp.Compare(a.full-a.width, b.full-b.width) })
	for _, s := range shown {
		extra := min(room, s.full-s.width)
		s.width += extra
		room -= extra
	}
}

// beside returns the lines of a row's aligned cells.
func (l layout) beside(cells []string) []string {
	var lines []string
	left := 0
	for i, s := range l {
		if s.below {
			continue
		}
		for n, part := range Wrap(cmp.Or(cells[i], "-"), s.width) {
			if n == len(lines) {
				lines = append(lines, "")
			}
			lines[n] += strings.Repeat(" ", max(0, left-columnsOf(lines[n]))) + part
		}
		left += s.width + len(gap)
	}
	return lines
}

// below returns the lines that hold the rest of a row.
func (l layout) below(cells []string) []string {
	var pieces []string
	for i, s := range l {
		if s.below && cells[i] != "" {
			pieces = append(pieces, Wrap(s.title+": "+cells[i], Width-len(indent))...)
		}
	}
	lines := fill(pieces, gap, Width-len(indent))
	for i := range lines {
		lines[i] = indent + lines[i]
	}
	return lines
}
