package netns

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"pimd/internal/api"
	"pimd/test/rig"
)

func expectPlainText(t *testing.T, what, text string) {
	t.Helper()
	if strings.ContainsFunc(text, func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) || !utf8.ValidString(text) {
		t.Errorf("%s is not plain text: %q", what, text)
	}
}

func TestHostileTextStaysText(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"console", "json"} {
		t.Run(format, func(t *testing.T) {
			rig.Planes(t, func(t *testing.T, r *rig.Rig) { testHostileText(t, r, format) })
		})
	}
}

func testHostileText(t *testing.T, r *rig.Rig, format string) {
	const name, notUTF8, endpoint = "x\x1b[2J\"\\{\u202e", "x\xff\x9b", "[::1]:9761"
	src, router, dst := oneRouter(r)
	for i, to := range []string{notUTF8, name} {
		port := router.Ports[i]
		r.Must(port.Down())
		ip(r, router, "link", "set", port.Name, "name", to)
		r.Must(port.Up())
	}
	config := "[[interface]]\nname = \"x*\"\n" + briskMLD + rig.RPRole +
		"[metrics]\nlisten = \"" + endpoint + "\"\n[log]\nlevel = \"debug\"\nformat = \"" + format + "\"\n"
	d := r.Start(router, config).Await()
	awaitState(r, d, name, api.InterfaceUp)
	tune(r, src, dst, rig.Group, 6000).expectWhole()

	for _, args := range [][]string{
		{"show", "interfaces"}, {"show", "groups"}, {"show", "routes"}, {"show", "counters"}, {"why", rig.Group.String()},
	} {
		table, err := d.Command(args...)
		expectPlainText(t, strings.Join(args, " "), table)
		text, jsonErr := d.Command(append(args, "--json")...)
		if r.Must(err, jsonErr); !json.Valid([]byte(text)) || strings.ContainsAny(text, "\x1b\u202e") {
			t.Errorf("%s as JSON: %q", args, text)
		}
	}

	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(get(r, router, "http://"+endpoint+"/metrics")))
	if r.Must(err); len(families["pimd_interface_up"].GetMetric()) != 2 {
		t.Errorf("the metrics have %v", families["pimd_interface_up"])
	}

	const forged = `x\nFORGED \u001b[2J`
	for _, bad := range []string{"[[static_rp]]\naddress = \"" + forged + "\"\n", "\"" + forged + "\" = 1\n", "[[interface]]\nname = \"" + forged + "\"\n"} {
		d.Configure(config + bad)
		out, err := d.Command("reload")
		if expectPlainText(t, "a reload's error", out); err == nil || strings.Contains(out, "\nFORGED") {
			t.Errorf("a reload with %s says %q", strconv.Quote(bad), out)
		}
	}
	d.Stop()
	expectPlainText(t, "the log", d.Output())
	if slices.ContainsFunc(slices.Collect(strings.Lines(d.Output())), func(line string) bool {
		return strings.HasPrefix(line, "FORGED") || format == "json" && !json.Valid([]byte(line))
	}) {
		t.Errorf("a line of the log is forged or broken:\n%s", d.Output())
	}
}

func TestOversizedControlRequestIsRefused(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		_, router, _ := oneRouter(r)
		d := r.Start(router, "").Await()
		conn, err := net.Dial("unix", d.Socket)
		r.Must(err)
		defer conn.Close()
		if n, err := conn.Write(bytes.Repeat([]byte("["), 16<<20)); err == nil {
			t.Errorf("the daemon read all %d bytes", n)
		}
		// Closing with input unread resets the connection, after the answer.
		if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), "longer than 4096 bytes") {
			t.Errorf("the answer is %q", answer)
		}
		d.Status()
	})
}
