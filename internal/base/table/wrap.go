package table

import (
	"strings"

	"github.com/mattn/go-runewidth"

	"pimd/internal/base/printable"
)

// Wrap escapes text and breaks it at spaces into lines of at most width
// columns. Only a word that is wider than a line is split.
func Wrap(text string, width int) []string {
	text = printable.Escape(text)
	if columnsOf(text) <= width {
		return []string{text}
	}
	var words []string
	for word := range strings.FieldsSeq(text) {
		words = append(words, strings.Split(runewidth.Wrap(word, width), "\n")...)
	}
	return fill(words, " ", width)
}

// fill joins as many pieces as fit on each line.
func fill(pieces []string, separator string, width int) []string {
	var lines []string
	room := 0
	for _, piece := range pieces {
		if need := len(separator) + columnsOf(piece); need <= room {
			lines[len(lines)-1] += separator + piece
			room -= need
		} else {
			lines = append(lines, piece)
			room = width - columnsOf(piece)
		}
	}
	return lines
}

func columnsOf(text string) int { return runewidth.StringWidth(text) }
