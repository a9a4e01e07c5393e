package metrics

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/test/apitest"
)

func backend() *apitest.Backend {
	return &apitest.Backend{
		Summary: api.Status{Version: "1.0", Dataplane: "bpf", Routes: 7, Entries: 5},
		InterfaceRows: []api.Interface{
			{Name: "eth0", State: api.InterfaceUp, Neighbors: 2}, {Name: "a\xff\"\n"}, {Name: "a\xfe\"\n"},
		},
		BFDRows: []api.BFDSession{{Interface: "eth0", State: api.BFDUp}, {Interface: "eth0", State: "init"}, {Interface: "eth0", State: api.BFDDown}},
		CounterRows: []api.Counter{
			{Name: "pim_hellos", Value: 3},
			{Name: "pim_refused", Value: 4, Fault: true, Last: api.Subject{Group: netip.MustParseAddr("ff0e::1")}},
		},
	}
}

func get(t *testing.T, b api.Backend, path string) (int, string) {
	w := httptest.NewRecorder()
	handler(t.Context(), b).ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w.Code, w.Body.String()
}

func TestMetrics(t *testing.T) {
	code, body := get(t, backend(), "/metrics")
	for _, want := range []string{
		`pimd_info{dataplane="bpf",version="1.0"} 1`, "pimd_routes 7", "pimd_kernel_entries 5",
		`pimd_interface_up{interface="eth0"} 1`, `pimd_interface_neighbors{interface="eth0"} 2`,
		`pimd_interface_up{interface="a\\xff\\\"\\n"} 0`,
		`pimd_interface_bfd_sessions{interface="eth0",state="up"} 1`, `pimd_interface_bfd_sessions{interface="eth0",state="down"} 2`,
		`pimd_events_total{counter="pim_hellos"} 3`, `pimd_faults_total{counter="pim_refused"} 4`,
	} {
		if !strings.Contains(body, "\n"+want+"\n") {
			t.Errorf("no line %s", want)
		}
	}
	if code != http.StatusOK || strings.Contains(body, "ff0e") {
		t.Errorf("got %d:\n%s", code, body)
	}
}

func TestAStuckDaemonFails(t *testing.T) {
	stuck := &apitest.Backend{Err: errors.New("stuck")}
	for path, want := range map[string]int{"/healthz": 503, "/metrics": 500} {
		if code, _ := get(t, stuck, path); code != want {
			t.Errorf("%s: got %d, want %d", path, code, want)
		}
	}
}

func TestManualAndAlertsNameRealMetrics(t *testing.T) {
	names := func(text string) []string {
		return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`\bpimd_\w+`).FindAllString(text, -1))))
	}
	inFile := func(path string) []string {
		data, err := os.ReadFile("../../../" + path)
		if err != nil {
			t.Fatal(err)
		}
		return names(string(data))
	}
	_, body := get(t, backend(), "/metrics")
	served := names(body)
	if described := inFile("docs/metrics.md"); !slices.Equal(described, served) {
		t.Errorf("the manual has %v, the daemon %v", described, served)
	}
	used := inFile("packaging/alerts.yml")
	if len(used) == 0 || slices.ContainsFunc(used, func(name string) bool { return !slices.Contains(served, name) }) {
		t.Errorf("the alerts use %v, the daemon has %v", used, served)
	}
}

func TestServingEndsWithClose(t *testing.T) {
	listener, err := net.Listen("unix", t.TempDir()+"/s")
	if err != nil {
		t.Fatal(err)
	}
	s := serve(listener, nil, backend())
	conn, err := net.Dial("unix", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "GET /healthz HTTP/1.0\r\n\r\n")
	if answer, _ := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.0 200") {
		t.Errorf("got %q", answer)
	}
	if err := s.Close(); err != nil {
		t.Error(err)
	}
	if _, err := net.Dial("unix", listener.Addr().String()); err == nil {
		t.Error("still listening")
	}
}
