// Package files tests what can be seen without installing a package: the
// contents of each kind, and a build from a clone.
package files

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const checkout = "../../.."

func run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if errors.Is(err, exec.ErrNotFound) {
		t.Skipf("needs %s", command[0])
	} else if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func expect(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%.3000s", part, text)
		}
	}
}

func needsCheckout(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the programs")
	}
	if _, err := os.Stat(checkout + "/.git"); err != nil {
		t.Skip("needs a git checkout")
	}
}

func TestGoInstallFromACloneRunsTheDemo(t *testing.T) {
	needsCheckout(t)
	if err := exec.Command("unshare", "--net", "true").Run(); err != nil {
		t.Skipf("needs root: %v", err)
	}
	origin, err := filepath.Abs(checkout)
	if err != nil {
		t.Fatal(err)
	}
	clone, bin := t.TempDir(), t.TempDir()
	run(t, clone, "git", "clone", "--quiet", "--depth=1", "file://"+origin, ".")
	run(t, clone, "env", "GOBIN="+bin, "CGO_ENABLED=0", "go", "install", "./cmd/pimd")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	expect(t, run(t, "/", bin+"/pimd", "demo"), "lost 0, duplicates 0")
}

type program struct {
	name, pkg, conflicts string
	units, manuals       []string
}

func (p program) config() string { return "/etc/" + p.name + "/" + p.name + ".toml" }

// files lists what every kind of package has under its prefix.
func (p program) files(prefix, zsh string) []string {
	paths := []string{
		"bin/" + p.name, "share/doc/" + p.pkg + "/copyright", "share/bash-completion/completions/" + p.name,
		"share/fish/vendor_completions.d/" + p.name + ".fish", "share/zsh/" + zsh + "/_" + p.name,
	}
	for _, unit := range p.units {
		paths = append(paths, "lib/systemd/system/"+unit+".service")
	}
	for _, manual := range p.manuals {
		paths = append(paths, "share/man/"+manual+".gz")
	}
	for i, path := range paths {
		paths[i] = prefix + path + "\n"
	}
	return paths
}

func TestContents(t *testing.T) {
	needsCheckout(t)
	dist := t.TempDir()
	run(t, checkout, "env", "VERSION=1.2.3", "ARCHES="+runtime.GOARCH, "DIST="+dist, "packaging/build")
	for _, p := range []program{
		{"pimd", "pimd-ipv6", "pimd", []string{"pimd", "pimd@"}, []string{"man8/pimd.8", "man8/pimd-why.8", "man5/pimd.toml.5"}},
		{"sixped", "sixped", "", []string{"sixped"}, []string{"man8/sixped.8"}},
	} {
		for suffix, check := range map[string]func(*testing.T, string){"deb": p.checkDeb, "rpm": p.checkRPM, "tar.gz": p.checkTarball} {
			t.Run(p.pkg+"."+suffix, func(t *testing.T) {
				found, _ := filepath.Glob(filepath.Join(dist, p.pkg+"*1.2.3*."+suffix))
				if len(found) != 1 {
					t.Fatalf("found %v", found)
				}
				check(t, found[0])
			})
		}
	}
}

func (p program) checkDeb(t *testing.T, file string) {
	expect(t, run(t, "/", "dpkg-deb", "--contents", file), p.files("./usr/", "vendor-completions")...)
	run(t, "/", "lintian", "--fail-on", "error", file)
	expect(t, run(t, "/", "dpkg-deb", "--info", file, "conffiles"), p.config())
	expect(t, run(t, "/", "dpkg-deb", "--show", "--showformat=${Package} ${Version} [${Conflicts}]", file), p.pkg+" 1.2.3 ["+p.conflicts+"]")
}

func (p program) checkRPM(t *testing.T, file string) {
	query := func(args ...string) string {
		return run(t, "/", append([]string{"rpm", "--dbpath", t.TempDir(), "--query", "--package", file}, args...)...)
	}
	listing := query("--list")
	expect(t, listing, p.files("/usr/", "site-functions")...)
	// A package that owns a folder of the system's clashes with the one that should.
	for path := range strings.Lines(listing) {
		if !strings.Contains(path, p.name) {
			t.Errorf("it owns %s", path)
		}
	}
	expect(t, query("--queryformat", "%{NAME} %{VERSION} <[%{CONFLICTS}]>"), p.pkg+" 1.2.3 <"+p.conflicts+">")
	expect(t, query("--queryformat", "[%{FILENAMES} %{FILEFLAGS:fflags}\n]"), p.config()+" cn\n")
	expect(t, query("--scripts"), "program="+p.name, "verb=try-restart", "systemctl stop")
}

func (p program) checkTarball(t *testing.T, file string) {
	dir, top := t.TempDir(), strings.TrimSuffix(filepath.Base(file), ".tar.gz")
	expect(t, run(t, dir, "tar", "-xvf", file), p.files(top+"/", "site-functions")...)
	dir = filepath.Join(dir, top)
	run(t, dir, "bin/"+p.name, "check", "--config", "."+p.config())
	for _, unit := range p.units {
		expect(t, run(t, dir, "cat", "lib/systemd/system/"+unit+".service"), "ExecStart=/usr/local/bin/"+p.name+" run")
	}
	for _, manual := range p.manuals {
		expect(t, run(t, dir, "zcat", "share/man/"+manual+".gz"), ".TH ", ".SH NAME")
	}
}
