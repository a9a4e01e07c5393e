package tomlfile

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"
)

// Type says which values a key takes, and how they are written.
type Type[T any] struct {
	want   string
	read   func(d *Document, key string, n *node) (T, bool)
	format func(T) string // empty for a value that stands for "not set"
}

// errWrong is for a value about which there is no more to say than what is wanted.
var errWrong = errors.New("not allowed")

func scalar[T any](kind unstable.Kind, want string, parse func(string) (T, error), format func(T) string) Type[T] {
	return Type[T]{want: want, format: format, read: func(d *Document, key string, n *node) (value T, ok bool) {
		var err error
		switch {
		case n.kind != kind:
			err = wrongKind(n, kind)
		case strings.ContainsRune(n.text, '\ufffd'):
			err = errors.New(notUTF8)
		default:
			value, err = parse(strings.TrimSpace(n.text))
		}
		if err != nil {
			d.reject(key, n, err, want)
		}
		return value, err == nil
	}}
}

func wrongKind(n *node, want unstable.Kind) error {
	switch {
	case n.kind == unstable.Array || n.kind == unstable.Table:
		return errors.New("not a single value")
	case n.kind == unstable.String:
		return errors.New("text in quotes")
	case want == unstable.String:
		return errors.New("not text in quotes")
	}
	return errWrong
}

func (d *Document) reject(key string, n *node, err error, want string) {
	shown := shorten(n.text)
	if n.kind == unstable.String {
		shown = quote(shown)
	}
	if shown != "" {
		shown += ": "
	}
	d.fail(place{key, n.at}, "%s%v; want %s", shown, err, want)
}

// Text is a value in quotes. want completes "want ...", parse's error says what
// is wrong without repeating the text, and format returns "" for "not set".
func Text[T any](want string, parse func(string) (T, error), format func(T) string) Type[T] {
	return scalar(unstable.String, want, parse, func(v T) string {
		if s := format(v); s != "" {
			return quote(s)
		}
		return ""
	})
}

// String is any text but the empty one.
func String(want string) Type[string] {
	return Text(want, func(s string) (string, error) {
		if s == "" {
			return "", errors.New("empty")
		}
		return s, nil
	}, func(s string) string { return s })
}

// OneOf is one of some words, in any case.
func OneOf[T ~string](choices ...T) Type[T] {
	quoted := make([]string, len(choices))
	for i, choice := range choices {
		quoted[i] = quote(string(choice))
	}
	return Text("one of "+strings.Join(quoted, ", "), func(s string) (T, error) {
		for _, choice := range choices {
			if strings.EqualFold(s, string(choice)) {
				return choice, nil
			}
		}
		return "", errWrong
	}, func(v T) string { return string(v) })
}

// Bool is true or false.
func Bool() Type[bool] {
	return scalar(unstable.Bool, "true or false", strconv.ParseBool, strconv.FormatBool)
}

// Int is a whole number within bounds. A default outside them stands for "not set".
func Int[T ~int | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32](least, most T) Type[T] {
	want := fmt.Sprintf("a whole number from %d to %d", least, most)
	return scalar(unstable.Integer, want, func(s string) (T, error) {
		n, err := strconv.ParseInt(s, 0, 64)
		if err != nil || n < int64(least) || n > int64(most) {
			return 0, errors.New("out of range")
		}
		return T(n), nil
	}, func(v T) string {
		if v < least || v > most {
			return ""
		}
		return strconv.FormatInt(int64(v), 10)
	})
}

// Duration is a time such as "30s", within bounds.
func Duration(least, most time.Duration) Type[time.Duration] {
	want := fmt.Sprintf("a duration from %q to %q", FormatDuration(least), FormatDuration(most))
	return Text(want, func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ToLower(spaceAtUnit.ReplaceAllString(s, "$1$2")))
		switch {
		case err != nil:
			return 0, errors.New("not a number with a unit (ms, s, m or h)")
		case d < least || d > most:
			return 0, errors.New("out of range")
		}
		return d, nil
	}, FormatDuration)
}

var spaceAtUnit = regexp.MustCompile(`(?i) +([a-z])|([a-z]) +`)

// FormatDuration writes a duration as the RFCs do: "125s" rather than "2m5s".
func FormatDuration(d time.Duration) string {
	switch {
	case d%time.Second == 0:
		return fmt.Sprintf("%ds", d/time.Second)
	case d%time.Millisecond == 0:
		return fmt.Sprintf("%dms", d/time.Millisecond)
	}
	return d.String()
}

// ListOf is a list, or one value that stands for a list of one. A nil slice is "not set".
func ListOf[T any](t Type[T]) Type[[]T] {
	return Type[[]T]{
		want: "a list, each " + t.want,
		read: func(d *Document, key string, n *node) ([]T, bool) {
			items := n.items
			if n.kind != unstable.Array {
				items = []*node{n}
			}
			values, allOK := make([]T, len(items)), true
			for i, item := range items {
				var ok bool
				values[i], ok = t.read(d, key, item)
				allOK = allOK && ok
			}
			return values, allOK
		},
		format: func(values []T) string {
			if values == nil {
				return ""
			}
			items := make([]string, len(values))
			for i, v := range values {
				items[i] = t.format(v)
			}
			return "[" + strings.Join(items, ", ") + "]"
		},
	}
}

// Either is a value that may be written as text too. It is printed in its first form.
func Either[T any](first, text Type[T]) Type[T] {
	read := first.read
	first.read = func(d *Document, key string, n *node) (T, bool) {
		if n.kind == unstable.String {
			return text.read(d, key, n)
		}
		return read(d, key, n)
	}
	return first
}

// Where narrows a type to the values for which check has no error.
func (t Type[T]) Where(check func(T) error) Type[T] {
	read := t.read
	t.read = func(d *Document, key string, n *node) (T, bool) {
		value, ok := read(d, key, n)
		if !ok {
			return value, false
		}
		err := check(value)
		if err != nil {
			d.reject(key, n, err, t.want)
		}
		return value, err == nil
	}
	return t
}

// Convert keeps the values of a type in another form.
func Convert[A, B any](t Type[A], to func(A) B, from func(B) A) Type[B] {
	return Type[B]{
		want:   t.want,
		format: func(v B) string { return t.format(from(v)) },
		read: func(d *Document, key string, n *node) (converted B, ok bool) {
			value, ok := t.read(d, key, n)
			if ok {
				converted = to(value)
			}
			return converted, ok
		},
	}
}
