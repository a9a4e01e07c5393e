// Package metrics serves Prometheus metrics and a health check over HTTP.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"
	"golang.org/x/sync/singleflight"

	"pimd/internal/api"
)

const (
	patience   = 5 * time.Second // with the protocol loop, and with a client
	listenWait = time.Second
)

// Listen serves /metrics and /healthz at addr. Any user may have taken the port, which
// must not keep a router down: busy is then told, and Listen goes on trying in the background.
func Listen(addr netip.AddrPort, backend api.Backend, busy func(error)) (io.Closer, error) {
	listen := func() (net.Listener, error) { return net.Listen("tcp", addr.String()) }
	listener, err := listen()
	if errors.Is(err, syscall.EADDRINUSE) {
		busy(err)
	} else if err != nil {
		return nil, fmt.Errorf("metrics.listen: %w", err)
	}
	return serve(listener, listen, backend), nil
}

// serve calls listen until it has a listener.
func serve(listener net.Listener, listen func() (net.Listener, error), backend api.Backend) *server {
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{cancel: cancel, done: make(chan struct{}), http: http.Server{
		Handler:        handler(ctx, backend),
		ReadTimeout:    patience,
		WriteTimeout:   3 * patience,
		MaxHeaderBytes: 8 << 10,
		ConnState:      new(clients).track,
	}}
	s.http.SetKeepAlivesEnabled(false)
	go func() {
		defer close(s.done)
		for listener == nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(listenWait):
				listener, _ = listen()
			}
		}
		_ = s.http.Serve(listener) // retries until it is closed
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

// handler lets requests that overlap share one answer. However many there are, the
// protocol loop has two to serve, and a client that reads slowly holds up no other.
func handler(ctx context.Context, backend api.Backend) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{ctx, backend}, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	var shared singleflight.Group
	gather := prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) {
		result, err, _ := shared.Do("metrics", func() (any, error) { return registry.Gather() })
		families, _ := result.([]*dto.MetricFamily)
		return families, err
	})

	mux := http.NewServeMux()
	// A compressor would cost each client a megabyte, to save some kilobytes.
	mux.Handle("GET /metrics", promhttp.HandlerFor(gather, promhttp.HandlerOpts{DisableCompression: true}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, err, _ := shared.Do("healthz", func() (any, error) {
			ctx, cancel := context.WithTimeout(ctx, patience)
			defer cancel()
			return backend.Status(ctx)
		})
		if err != nil {
			http.Error(w, "the protocol loop does not answer", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}
