// Package metrics serves Prometheus metrics and a health check over HTTP.
package metrics

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"pimd/internal/api"
)

const (
	patience       = 5 * time.Second // with the protocol loop, and with a client
	maxConnections = 16
)

// Listen serves /metrics and /healthz at addr.
func Listen(addr netip.AddrPort, backend api.Backend) (io.Closer, error) {
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, fmt.Errorf("metrics.listen: %w", err)
	}
	return serve(listener, backend), nil
}

func serve(listener net.Listener, backend api.Backend) *server {
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{cancel: cancel, done: make(chan struct{}), http: http.Server{
		Handler:        handler(ctx, backend),
		ReadTimeout:    patience,
		WriteTimeout:   3 * patience,
		MaxHeaderBytes: 8 << 10,
	}}
	go func() {
		defer close(s.done)
		_ = s.http.Serve(netutil.LimitListener(listener, maxConnections)) // retries until it is closed
	}()
	return s
}

type server struct {
	http   http.Server
	cancel context.CancelFunc
	done   chan struct{}
}

func (s *server) Close() error {
	s.cancel()
	err := s.http.Close()
	<-s.done
	return err
}

func handler(ctx context.Context, backend api.Backend) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{ctx, backend}, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		if _, err := backend.Status(ctx); err != nil {
			http.Error(w, "the protocol loop does not answer", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}
