package tomlfile

import (
	"bytes"
	"errors"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// node is a value with its place in the file, which go-toml's decoder does not keep.
type node struct {
	kind    unstable.Kind // Table and Array however they are written; Invalid after a syntax error
	text    string        // of a scalar
	at      int           // the offset of the value
	keyAt   int           // the offset of its key
	items   []*node
	keys    map[string]*node
	headed  bool // a [header] has opened this table
	stacked bool // [[headers]] made this array
}

func newTable(at int) *node {
	return &node{kind: unstable.Table, at: at, keyAt: at, keys: map[string]*node{}}
}

// builder turns go-toml's expressions into a tree.
type builder struct {
	*Document
	root, current *node
	base          int // where the parser's input starts in the text
}

// parse returns the tree, or nil after a syntax error that hides the rest.
func (d *Document) parse() *node {
	b := builder{Document: d, root: newTable(0)}
	b.current = b.root
	for len(d.errors) <= maxProblems {
		var parser unstable.Parser
		parser.Reset(d.text[b.base:])
		for parser.NextExpression() {
			b.expression(parser.Expression())
		}
		if parser.Error() == nil {
			return b.root
		}
		if !b.resume(parser.Error()) {
			break
		}
	}
	return nil
}

func (b *builder) expression(e *unstable.Node) {
	if e.Kind == unstable.KeyValue {
		b.assign(b.current, e)
		return
	}
	parent, name, at := b.descend(b.root, e)
	old := parent.keys[name]
	b.current = newTable(at)
	switch {
	case e.Kind == unstable.ArrayTable && old == nil:
		parent.keys[name] = &node{kind: unstable.Array, at: at, keyAt: at, stacked: true, items: []*node{b.current}}
	case e.Kind == unstable.ArrayTable && old.stacked:
		old.items = append(old.items, b.current)
	case e.Kind == unstable.Table && old != nil && old.kind == unstable.Table && !old.headed:
		b.current = old
	default:
		b.put(parent, name, b.current)
	}
	b.current.headed = true
}

func (b *builder) assign(table *node, keyValue *unstable.Node) {
	parent, name, at := b.descend(table, keyValue)
	value := b.value(keyValue.Value(), at)
	value.keyAt = at
	b.put(parent, name, value)
}

func (b *builder) put(table *node, name string, value *node) {
	if first := table.keys[name]; first != nil {
		if len(b.errors) <= maxProblems {
			line, _ := b.position(first.keyAt)
			b.fail(place{name, value.keyAt}, "already set on line %d", line)
		}
		return
	}
	table.keys[name] = value
}

// descend follows a dotted key to the table that holds its last part.
func (b *builder) descend(table *node, e *unstable.Node) (parent *node, name string, at int) {
	for parts := e.Key(); parts.Next(); {
		name, at = string(parts.Node().Data), b.base+int(parts.Node().Raw.Offset)
		if parts.IsLast() {
			break
		}
		next := table.keys[name]
		switch {
		case next != nil && next.stacked:
			next = next.items[len(next.items)-1]
		case next == nil || next.kind != unstable.Table:
			next = newTable(at)
			b.put(table, name, next)
		}
		table = next
	}
	return table, name, at
}

func (b *builder) value(v *unstable.Node, at int) *node {
	if v.Raw.Length > 0 { // arrays have no range, and take their key's place
		at = b.base + int(v.Raw.Offset)
	}
	n := &node{kind: v.Kind, text: string(v.Data), at: at}
	if v.Kind == unstable.InlineTable {
		n = newTable(at)
		n.headed = true
	}
	for children := v.Children(); children.Next(); {
		if v.Kind == unstable.InlineTable {
			b.assign(n, children.Node())
		} else {
			n.items = append(n.items, b.value(children.Node(), at))
		}
	}
	return n
}

var assignment = regexp.MustCompile(`^\s*([\w-]+)\s*=\s*([^#]*)`)

// resume reports a syntax error, and steps over it if it ends with its line.
func (b *builder) resume(err error) bool {
	var syntax *unstable.ParserError
	if !errors.As(err, &syntax) {
		b.fail(place{at: nowhere}, "%v", err)
		return false
	}
	at := min(max(cap(b.text)-cap(syntax.Highlight), b.base), len(b.text))
	start := bytes.LastIndexByte(b.text[:at], '\n') + 1
	line, _, _ := bytes.Cut(b.text[start:], []byte("\n"))
	var key, value string
	if m := assignment.FindSubmatch(line); m != nil {
		key, value = string(m[1]), strings.TrimSpace(string(m[2]))
	}
	b.fail(place{key, at}, "%s", explain(syntax.Message, string(line), value))

	open := strings.Count(value, "[") != strings.Count(value, "]") || strings.Contains(value, "{") ||
		strings.Contains(value, `"""`) || strings.Contains(value, "'''")
	if key == "" || open {
		return false
	}
	if b.current.keys[key] == nil {
		b.current.keys[key] = &node{at: at, keyAt: start}
	}
	b.base = min(start+len(line)+1, len(b.text))
	return true
}

// explain names the usual causes of a syntax error in the user's terms.
func explain(message, line, value string) string {
	code, _, _ := strings.Cut(line, "#")
	switch lower := strings.ToLower(value); {
	case strings.ContainsAny(code, "“”„‘’«»"):
		return `the line has typographic quotes; use plain ones (")`
	case strings.ContainsAny(code, "\u00a0\u202f\u3000\u200b\ufeff"):
		return "the line has a non-breaking or invisible space; use a plain one"
	case strings.ContainsRune(code, '\ufffd'):
		return notUTF8
	case lower != value && (lower == "true" || lower == "false"):
		return "write " + lower + " in lower case"
	case value != "" && !strings.ContainsAny(value, `"'{`):
		return shorten(value) + ": not valid TOML; addresses, durations and names need quotes"
	}
	return "not valid TOML: " + message
}

const notUTF8 = "the text is not UTF-8 and its code page is unknown; save the file as UTF-8"
