package api

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pimd/test/must"
)

var update = flag.Bool("update", false, "rewrite exported.txt")

// public loads every package that another module can import.
func public(t *testing.T) (packages []*types.Package) {
	var paths []string
	files := map[string]string{}
	listing := goCommand(t, root, "list", "-deps", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./config/...", "./mld/...",
		"./mroute/...", "./pim/...", "./rpmap/...", "./sixpe")
	for line := range strings.Lines(listing) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if files[path] = file; strings.HasPrefix(path, "pimd/") && !strings.Contains(path, "/internal") {
			paths = append(paths, path)
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for _, path := range slices.Sorted(slices.Values(paths)) {
		packages = append(packages, must.Value(compiled.Import(path)))
	}
	return packages
}

// exported has a line for each name, field and method, with its type.
func exported(pkg *types.Package) (lines []string) {
	qualifier := types.RelativeTo(pkg)
	add := func(format string, args ...any) { lines = append(lines, pkg.Path()+": "+fmt.Sprintf(format, args...)) }
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		_, isType := object.(*types.TypeName)
		structure, isStruct := object.Type().Underlying().(*types.Struct)
		switch {
		case !object.Exported():
			continue
		case isType && isStruct:
			add("type %s struct", name)
			for field := range structure.Fields() {
				if field.Exported() || field.Embedded() {
					add("field %s.%s %s", name, field.Name(), types.TypeString(field.Type(), qualifier))
				}
			}
		default:
			add("%s", types.ObjectString(object, qualifier))
		}
		if named, ok := object.Type().(*types.Named); ok && isType {
			for method := range named.Methods() {
				if method.Exported() {
					add("%s", types.ObjectString(method, qualifier))
				}
			}
		}
	}
	slices.Sort(lines)
	return lines
}

// A line that has been released may not go or change.
func TestExportedNamesAreTheListedOnes(t *testing.T) {
	var lines []string
	for _, pkg := range public(t) {
		lines = append(lines, exported(pkg)...)
	}
	for _, line := range lines {
		if strings.Contains(line, "/internal") {
			t.Errorf("an internal type shows in %s", line)
		}
	}
	if *update {
		if err := os.WriteFile("exported.txt", []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	listed := strings.Split(strings.TrimSpace(string(must.Value(os.ReadFile("exported.txt")))), "\n")
	if diff := cmp.Diff(listed, lines); diff != "" {
		t.Errorf("the exported names have changed; if that is meant, run go test ./test/api -update\n%s", diff)
	}
}
