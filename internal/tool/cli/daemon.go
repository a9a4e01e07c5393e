package cli

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"pimd/internal/api"
	"pimd/internal/base/printable"
	"pimd/internal/base/table"
)

// ErrReported asks for exit status 1, when the output has already said why.
var ErrReported = errors.New("failed")

// Status prints `show status`.
func Status(out Output, s api.Status) error {
	if out.JSON {
		return table.WriteJSON(out, table.Rows(s))
	}
	_, err := io.WriteString(out, labelled("version       ", s.Version)+
		labelled("data plane    ", s.Dataplane)+
		labelled("uptime        ", span(s.Uptime)+when(s.Restarting, ", still holding the entries of the last run"))+
		labelled("interfaces    ", number(s.Interfaces)+" up")+
		labelled("neighbors     ", number(s.Neighbors))+
		labelled("groups        ", number(s.Groups))+
		labelled("routes        ", fmt.Sprintf("%d, and %d in the kernel", s.Routes, s.Entries))+
		labelled("embedded RPs  ", number(s.EmbeddedRPs))+
		labelled("memory        ", fmt.Sprintf("%s of heap, %d goroutines", scaled(float64(s.HeapBytes), "B"), s.Goroutines)))
	return err
}

// Counted leaves out the counters that are at zero.
func Counted(counters iter.Seq2[api.Counter, error]) iter.Seq2[api.Counter, error] {
	return func(yield func(api.Counter, error) bool) {
		for c, err := range counters {
			if (err != nil || c.Value > 0) && !yield(c, err) {
				return
			}
		}
	}
}

// Why prints the steps of `pimd why`, and returns ErrReported if one failed.
func Why(out Output, steps []api.Step) error {
	var err error
	if out.JSON {
		err = table.WriteJSON(out, table.Rows(steps...))
	} else {
		_, err = io.WriteString(out, whyText(steps))
	}
	if err == nil && slices.ContainsFunc(steps, func(s api.Step) bool { return !s.OK }) {
		return ErrReported
	}
	return err
}

func whyText(steps []api.Step) string {
	var b strings.Builder
	for _, s := range steps {
		verdict := "ok"
		if !s.OK {
			verdict = "FAIL"
		}
		b.WriteString(labelled(fmt.Sprintf("%-4s  %-10.20s  ", verdict, printable.Escape(s.Step)), s.Detail))
		if s.Advice != "" {
			b.WriteString(labelled(fmt.Sprintf("%16s  ", "->"), s.Advice))
		}
	}
	return b.String()
}

// Watch prints each event as it comes, on one line.
func Watch(out Output, events iter.Seq2[api.Event, error]) error {
	for e, err := range events {
		if err != nil {
			return err
		}
		line := when(e.Missed > 0, fmt.Sprintf("(%d events missed)\n", e.Missed)) +
			printable.Escape(words(e.Time.Local().Format("15:04:05.000"), e.Kind, subject(e.Subject)))
		if out.JSON {
			if line, err = table.JSONLine(e); err != nil {
				return err
			}
		}
		if _, err := fmt.Fprintln(out, line); err != nil {
			return err
		}
	}
	return nil
}
