package metrics

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"pimd/test/must"
)

func TestClientsThatStallShutNobodyOut(t *testing.T) {
	for name, sent := range map[string]string{
		"idle": "", "half a request": "GET /healthz HTTP/1.1\r\n", "no reader": strings.Repeat("GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n", 100),
	} {
		t.Run(name, func(t *testing.T) {
			listener := must.Value(net.Listen("unix", t.TempDir()+"/s"))
			defer serve(listener, nil, backend()).Close()
			dial := func(request string) net.Conn {
				conn := must.Value(net.Dial("unix", listener.Addr().String()))
				t.Cleanup(func() { conn.Close() })
				_, _ = io.WriteString(conn, request)
				return conn
			}
			for range maxClients + 50 {
				dial(sent)
			}
			for _, path := range []string{"/healthz", "/metrics"} {
				conn := dial("GET " + path + " HTTP/1.0\r\n\r\n")
				_ = conn.SetDeadline(time.Now().Add(4 * patience)) // to wait for the others' timeouts took 19 times patience
				if answer, err := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.0 200") {
					t.Errorf("%s: got %.40q, %v", path, answer, err)
				}
			}
		})
	}
}
