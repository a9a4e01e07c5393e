package table

import (
	"bufio"
	"encoding/json"
	"io"
	"iter"

	"pimd/internal/base/printable"
)

// WriteJSON prints rows as one array, a row to a line, as they come. After an
// error the array stays open, so that nobody mistakes a part for the whole.
func WriteJSON[R any](w io.Writer, rows iter.Seq2[R, error]) error {
	out := bufio.NewWriter(w)
	defer out.Flush()
	before, end := "[\n  ", "[]\n"
	for row, err := range rows {
		if err != nil {
			return err
		}
		line, err := JSONLine(row)
		if err != nil {
			return err
		}
		if _, err := out.WriteString(before + line); err != nil {
			return err
		}
		before, end = ",\n  ", "\n]\n"
	}
	if _, err := out.WriteString(end); err != nil {
		return err
	}
	return out.Flush()
}

// JSONLine returns one row as JSON that is safe to show on a terminal.
func JSONLine[R any](row R) (string, error) {
	line, err := json.Marshal(row)
	return printable.Escape(string(line)), err
}

// Rows presents values as a listing that cannot fail.
func Rows[R any](values ...R) iter.Seq2[R, error] {
	return func(yield func(R, error) bool) {
		for _, v := range values {
			if !yield(v, nil) {
				return
			}
		}
	}
}
