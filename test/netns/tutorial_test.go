package netns

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
	"pimd/test/must"
	"pimd/test/rig"
)

// typed is a command of the manual, with what it is said to print.
type typed struct{ prompt, command, output string }

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	promptLine   = regexp.MustCompile(`^(\w+)# (.*)`)
	// Counts, rates and times differ from run to run. Addresses and percentages do not.
	measurement = regexp.MustCompile(`^(\d+(\.\d+)?([µm]?s|m|h)?)+[,;]?$`)
	// These change nothing, and are repeated until the network has settled.
	repeatable = regexp.MustCompile(`^pimd (show|why|trace) `)
)

func manualPage(name string) string { return string(must.Value(os.ReadFile("../../" + name))) }

func typedIn(page string) (steps []typed) {
	for _, block := range consoleBlock.FindAllStringSubmatch(manualPage(page), -1) {
		inDocument := false
		for line := range strings.Lines(block[1]) {
			switch m, last := promptLine.FindStringSubmatch(line), len(steps)-1; {
			case inDocument:
				steps[last].command += line
				inDocument = line != "END\n"
			case m != nil:
				steps = append(steps, typed{prompt: m[1], command: m[2] + "\n"})
				inDocument = strings.HasSuffix(m[2], "<<END")
			default:
				steps[last].output += line
			}
		}
	}
	return steps
}

// gist leaves out the layout and the measurements.
func gist(output string) string {
	words := strings.Fields(output)
	for i, word := range words {
		words[i] = measurement.ReplaceAllString(word, "N")
	}
	return strings.Join(words, " ")
}

// machine is a namespace with an /etc and a /run of its own.
type machine struct {
	*lab.Node
	home string
}

func newMachine(r *rig.Rig, name string) machine {
	m := machine{r.Namespace(name), r.T.TempDir()}
	for _, dir := range []string{"bin", "etc", "run"} {
		r.Must(os.Mkdir(filepath.Join(m.home, dir), 0o700))
	}
	r.Must(r.Err(), os.Symlink(must.Value(filepath.Abs(rig.Binary())), m.home+"/bin/pimd"),
		os.WriteFile(m.home+"/etc/protocols", []byte("ipv6-icmp 58\npim 103\n"), 0o600),
		m.Sysctl("net/ipv6/conf/default/accept_dad", "1")) // as Linux has it
	return m
}

func (m machine) start(r *rig.Rig, command string) *lab.Process {
	shell := exec.Command("sh", "-ec", "mount -n --bind etc /etc; mount -n --bind run /run; "+command)
	shell.Dir, shell.Env = m.home, append(os.Environ(), "PATH="+m.home+"/bin:"+os.Getenv("PATH"))
	shell.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	p, err := m.Command(shell)
	r.Must(err)
	return p
}

func (m machine) follow(r *rig.Rig, step typed) {
	if strings.HasPrefix(step.command, "pimd send ") {
		// It fails without an address. A reader is slower than Duplicate Address Detection, and this test may not be.
		r.Eventually(m.Name+" has no tentative address", func() bool {
			tentative, err := m.Run("ip", "-6", "address", "show", "tentative")
			r.Must(err)
			return tentative == ""
		})
	}
	if command, background := strings.CutSuffix(step.command, " &\n"); background {
		p := m.start(r, "exec "+command)
		r.T.Cleanup(func() {
			if r.T.Failed() {
				r.T.Logf("%s# %s%s", m.Name, step.command, p.Output())
			}
		})
		return
	}
	var output string
	var err error
	asShown := func() bool {
		p := m.start(r, step.command)
		select {
		case <-p.Done():
		case <-time.After(labtest.Patience):
			p.Kill()
		}
		err, output = p.Wait(), p.Output()
		return gist(output) == gist(step.output) && (err != nil) == strings.Contains(step.output, "FAIL")
	}
	defer func() {
		if r.T.Failed() {
			log, _ := os.ReadFile(m.home + "/pimd.log")
			r.T.Logf("%s# %sended with %v and printed\n%sThe manual has\n%sThe log has\n%s", m.Name, step.command, err, output, step.output, log)
		}
	}()
	if repeatable.MatchString(step.command) {
		r.Eventually("the output that the manual shows", asShown)
	} else if !asShown() {
		r.T.FailNow()
	}
}

// The machines have nothing but their cables, and the routers a firewall that drops everything.
// pimd chooses its plane, as it does for a reader.
func TestTheTutorialAndTheGuidesWorkAsWritten(t *testing.T) {
	t.Parallel()
	r := rig.New(t, "")
	prompts := map[string][]machine{}
	var previous *lab.Port
	for i, name := range []string{"source", "r1", "r2", "r3", "listener"} {
		m := newMachine(r, name)
		prompts[name] = []machine{m}
		port := func(n int) *lab.Port {
			return &lab.Port{Node: m.Node, Name: fmt.Sprint("eth", n), MAC: net.HardwareAddr{2, 0, 0, 0, byte(i), byte(n)}}
		}
		if previous == nil {
			previous = port(0)
			continue
		}
		r.Cable(previous, port(0))
		if previous = port(1); name != "listener" {
			prompts["routers"] = append(prompts["routers"], m)
			loadRules(r, m.Node, `table inet filter {
				chain input { type filter hook input priority filter; policy drop; }
				chain forward { type filter hook forward priority filter; policy drop; }
			}`)
		}
	}
	r.Must(r.Err())
	steps := append(typedIn("docs/tutorial.md"), typedIn("docs/guides.md")...)
	if len(steps) < 40 {
		t.Fatalf("found only %d commands", len(steps))
	}
	for _, step := range steps {
		if prompts[step.prompt] == nil {
			t.Fatalf("there is no machine %s", step.prompt)
		}
		for _, m := range prompts[step.prompt] {
			m.follow(r, step)
		}
	}
}

func TestTheREADMEShowsTheTutorialsOutput(t *testing.T) {
	shown := typedIn("README.md")
	if len(shown) == 0 {
		t.Fatal("the README shows no output")
	}
	for _, step := range shown {
		if !strings.Contains(manualPage("docs/tutorial.md"), step.prompt+"# "+step.command+step.output) {
			t.Errorf("the tutorial lacks %s%s", step.command, step.output)
		}
	}
}
