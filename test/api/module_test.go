// Package api tests the promises that the public packages make to other programs.
package api

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pimd/test/must"
)

const root = "../.."

func goCommand(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	var stderr strings.Builder
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s%s", strings.Join(args, " "), err, out, &stderr)
	}
	return string(out)
}

func TestTheCoreStandsAlone(t *testing.T) {
	forbidden := regexp.MustCompile(`^(go\.uber\.org/|net/http|golang\.org/x/sys|pimd/internal/)`)
	for pkg, other := range map[string]string{"pim": "mld", "mld": "pim", "config": "pim", "mroute": "config"} {
		for _, dep := range strings.Fields(goCommand(t, root, "list", "-deps", "./"+pkg)) {
			if dep == "pimd/"+other || forbidden.MatchString(dep) && !strings.HasPrefix(dep, "pimd/internal/base/") {
				t.Errorf("%s reaches %s", pkg, dep)
			}
		}
	}
}

func TestTheDaemonsLinkNoTestCode(t *testing.T) {
	deps := strings.Fields(goCommand(t, root, "list", "-deps", "./cmd/..."))
	if i := slices.IndexFunc(deps, func(dep string) bool { return dep == "testing" || strings.HasPrefix(dep, "pimd/test/") }); i >= 0 {
		t.Errorf("a daemon links %s", deps[i])
	}
}

// It follows the README's steps.
func TestTheExampleRunsInAnotherModule(t *testing.T) {
	dir := t.TempDir()
	for from, to := range map[string]string{"pim/example_test.go": "example_test.go", "go.sum": "go.sum"} {
		if err := os.WriteFile(filepath.Join(dir, to), must.Value(os.ReadFile(filepath.Join(root, from))), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	goCommand(t, dir, "mod", "init", "example.org/user")
	goCommand(t, dir, "mod", "edit", "-require=pimd@v0.0.0", "-replace=pimd="+must.Value(filepath.Abs(root)))
	if out := goCommand(t, dir, "test", "-mod=mod", "-v", "-vet=off", "."); !strings.Contains(out, "--- PASS: Example") {
		t.Errorf("the example did not run:\n%s", out)
	}
}
