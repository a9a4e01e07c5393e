package tomlfile

import (
	"maps"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"
)

// Field is a key or a table that a file may have.
type Field struct {
	name     string
	variable any // the pointer by which a Document knows the field
	required bool
	want     string
	read     func(d *Document, key string, n *node) bool

	format   func() string    // of a key; empty when it is not set
	children []Field          // of a table, or of a blank element of an array of tables
	elements func() [][]Field // of an array of tables
}

// Key binds a key to a variable, whose present value is the default.
func Key[T any](name string, variable *T, t Type[T]) Field {
	return Field{
		name: name, variable: variable, want: t.want,
		format: func() string { return t.format(*variable) },
		read: func(d *Document, key string, n *node) bool {
			value, ok := t.read(d, key, n)
			if ok {
				*variable = value
			}
			return ok
		},
	}
}

// Required makes it an error to leave a key out of a table that is there.
func (f Field) Required() Field {
	f.required = true
	return f
}

// Table declares a [table].
func Table(name string, fields ...Field) Field {
	return Field{name: name, children: fields, read: func(d *Document, key string, n *node) bool {
		if n.kind != unstable.Table {
			d.fail(place{key, n.keyAt}, "must be a single table: write [%s]", key)
			d.refuse(fields...)
			return false
		}
		d.readTable(key, n, fields)
		return true
	}}
}

// Tables declares an array of tables, written as [[name]] or inline. Each
// element starts as a copy of defaults.
func Tables[T any](name string, variable *[]T, defaults T, fields func(*T) []Field) Field {
	return Field{
		name: name, variable: variable, want: "at least one such table", children: fields(new(T)),
		elements: func() (elements [][]Field) {
			for i := range *variable {
				elements = append(elements, fields(&(*variable)[i]))
			}
			return elements
		},
		read: func(d *Document, key string, n *node) bool {
			if n.kind != unstable.Array || slices.ContainsFunc(n.items, func(n *node) bool { return n.kind != unstable.Table }) {
				d.fail(place{key, n.keyAt}, "must be a list of tables: write [[%s]] above each, or [{ %s = ... }]",
					key, fields(new(T))[0].name)
				return false
			}
			if len(n.items) > maxTables {
				d.fail(place{key, n.keyAt}, "there are more than %d of these tables", maxTables)
				return false
			}
			*variable = slices.Grow([]T(nil), len(n.items))
			for i, item := range n.items {
				*variable = append(*variable, defaults)
				d.places[&(*variable)[i]] = place{key, item.at}
				d.readTable(key, item, fields(&(*variable)[i]))
			}
			return true
		},
	}
}

// maxTables bounds the memory that a file of empty tables can take.
const maxTables = 20_000

func (d *Document) readTable(path string, table *node, fields []Field) {
	known := 0
	for _, f := range fields {
		key, n := join(path, f.name), table.keys[f.name]
		if n == nil {
			d.absent(key, f)
			continue
		}
		known++
		if f.variable != nil {
			d.places[f.variable] = place{key, n.keyAt}
		}
		if n.kind == unstable.Invalid || !f.read(d, key, n) {
			d.refuse(f)
		}
	}
	if known < len(table.keys) {
		d.unknownKeys(path, table, fields)
	}
	for _, f := range fields {
		if f.required && table.keys[f.name] == nil && d.Sound(f.variable) {
			d.refuse(f)
			d.fail(place{join(path, f.name), table.at}, "missing; want %s", f.want)
		}
	}
}

// absent notes the names of keys that are left out, for messages about them.
func (d *Document) absent(key string, f Field) {
	if f.variable != nil {
		d.places[f.variable] = place{key, nowhere}
		return
	}
	for _, child := range f.children {
		d.absent(join(key, child.name), child)
	}
}

func (d *Document) refuse(fields ...Field) {
	for _, f := range fields {
		if f.variable != nil {
			d.refused[f.variable] = true
		} else {
			d.refuse(f.children...)
		}
	}
}

func (d *Document) unknownKeys(path string, table *node, fields []Field) {
	inFileOrder := func(a, b string) int { return table.keys[a].keyAt - table.keys[b].keyAt }
	for _, name := range slices.SortedFunc(maps.Keys(table.keys), inFileOrder) {
		if len(d.errors) > maxProblems {
			return
		}
		if !slices.ContainsFunc(fields, func(f Field) bool { return f.name == name }) {
			d.fail(place{join(path, name), table.keys[name].keyAt}, "unknown key; %s", d.suggest(name, fields))
		}
	}
}

func join(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}
