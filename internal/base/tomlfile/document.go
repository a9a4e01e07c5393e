// Package tomlfile reads a daemon's config file. A list of Fields binds each
// key to a variable and a Type, and serves for reading, for suggesting the key
// that was meant, and for printing:
//
//	fields := []tomlfile.Field{
//		tomlfile.Key("port", &c.Port, tomlfile.Int[uint16](1, 65535)).Required(),
//		tomlfile.Table("log", tomlfile.Key("level", &c.Level, tomlfile.OneOf("info", "debug"))),
//	}
//	doc := tomlfile.Decode(name, data, fields)
//	if doc.Has(&c.Port) && c.Port < 1024 {
//		doc.Warnf(&c.Port, "needs a privilege")
//	}
//	warnings, err := doc.Result()
package tomlfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"pimd/internal/base/printable"
)

const (
	maxProblems = 100
	nowhere     = -1
)

// Document is a file that has been read, and what is wrong with it. Its methods
// name a key by the pointer that was given to Key or Tables, and one of the
// Tables by the pointer to its element.
type Document struct {
	name             string
	text             []byte
	fields           []Field
	places           map[any]place
	refused          map[any]bool
	unreadable       bool
	errors, warnings []problem
}

type place struct {
	key string
	at  int // an offset into the text, or nowhere
}

type problem struct {
	place
	message string
}

// Decode stores the file's values in the fields' variables. A variable whose
// key is absent or wrong keeps its value. Errors come from Result.
func Decode(name string, data []byte, fields []Field) *Document {
	d := &Document{name: name, fields: fields, places: map[any]place{}, refused: map[any]bool{}, unreadable: true}
	var err error
	if d.text, err = normalize(data); err != nil {
		d.fail(place{at: nowhere}, "%v", err)
	} else if root := d.parse(); root != nil {
		d.unreadable = false
		d.readTable("", root, fields)
	}
	return d
}

// Has reports whether the file gives a key, with a good value.
func (d *Document) Has(variable any) bool {
	p, ok := d.places[variable]
	return ok && p.at != nowhere && !d.refused[variable]
}

// Sound reports whether none of these keys was refused. A check that relates
// keys asks this first, so that one mistake makes one error.
func (d *Document) Sound(variables ...any) bool {
	return !d.unreadable && !slices.ContainsFunc(variables, func(v any) bool { return d.refused[v] })
}

// Errorf records an error about a key, unless the key has one already.
func (d *Document) Errorf(variable any, format string, args ...any) {
	if d.Sound(variable) {
		d.refused[variable] = true
		d.fail(d.placeOf(variable), format, args...)
	}
}

// Warnf records a warning about a key, unless the key has an error.
func (d *Document) Warnf(variable any, format string, args ...any) {
	if d.Sound(variable) {
		d.warnings = record(d.warnings, d.placeOf(variable), "warning: ", format, args)
	}
}

// Result returns the warnings and all errors, a line each and in the file's
// order, as "file:line:column: key: message".
func (d *Document) Result() (warnings []string, err error) {
	if len(d.errors) > 0 {
		err = errors.New(strings.Join(d.lines(d.errors), "\n"))
	}
	return d.lines(d.warnings), err
}

func (d *Document) placeOf(variable any) place {
	if p, ok := d.places[variable]; ok {
		return p
	}
	return place{at: nowhere}
}

func (d *Document) fail(p place, format string, args ...any) {
	d.errors = record(d.errors, p, "", format, args)
}

func record(problems []problem, p place, label, format string, args []any) []problem {
	if len(problems) > maxProblems {
		return problems
	}
	if p.key != "" {
		label += shorten(p.key) + ": "
	}
	return append(problems, problem{p, label + fmt.Sprintf(format, args...)})
}

func (d *Document) lines(problems []problem) []string {
	slices.SortStableFunc(problems, func(a, b problem) int { return cmp.Compare(a.at, b.at) })
	var lines []string
	for i, p := range problems {
		where := d.name
		if i == maxProblems {
			p.message = "and more, which are not shown"
		} else if p.at != nowhere {
			line, column := d.position(p.at)
			where = fmt.Sprintf("%s:%d:%d", d.name, line, column)
		}
		lines = append(lines, printable.Escape(where+": "+p.message))
	}
	return lines
}

func (d *Document) position(offset int) (line, column int) {
	before := d.text[:offset]
	return bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
}

// shorten keeps a huge key or value from making a huge message.
func shorten(s string) string {
	if short := fmt.Sprintf("%.80s", s); short != s {
		return short + "..."
	}
	return s
}
