// Package demo sends a stream across three real routers in private network namespaces.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"

	"pimd/config"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
)

const (
	datagrams = 100
	perSecond = 50
	// patience bounds each wait; it is enough for an emulated machine.
	patience = 30 * time.Second
)

var (
	group = netip.MustParseAddr("ff7e:740:2001:db8:beef:feed:0:1234")
	rp    = netip.MustParseAddr("2001:db8:beef:feed::7")
)

// Options adjust the demo.
type Options struct {
	Dataplane config.Dataplane
}

// Run tells the story on w, and fails unless every datagram arrives once.
func Run(ctx context.Context, w io.Writer, options Options) error {
	dir, err := os.MkdirTemp("", "pimd-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	l := lab.New()
	defer l.Close()

	source, r1, r2, r3, receiver := l.Node("source"), l.Router("r1"), l.Router("r2"), l.Router("r3"), l.Node("receiver")
	l.Chain(source, r1, r2, r3, receiver)
	if err := l.Err(); errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("the demo makes network namespaces, which needs root: %w", err)
	} else if err != nil {
		return err
	}
	if err := errors.Join(r2.AddAddr("lo", rp.String()+"/128"), l.Route()); err != nil {
		return err
	}
	fmt.Fprintf(w, "source --- r1 --- r2 --- r3 --- receiver\n\n")

	watch, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	routers := &network{dir: dir, plane: options.Dataplane, story: newStory(w)}
	if err = routers.start(watch, r1, r2, r3); err == nil {
		err = stream(ctx, routers.story, source, receiver)
	}
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return err
}

func stream(ctx context.Context, s *story, source, receiver *lab.Node) error {
	var listener *probe.Listener
	var sender *probe.Sender
	s.say("receiver", "joins %s with an ordinary socket", group)
	err := receiver.Do(func() (err error) {
		listener, err = probe.NewListener(probe.ListenOptions{Group: group, Interface: receiver.Ports[0].Name})
		return err
	})
	if err != nil {
		return err
	}
	defer listener.Close()
	listening := make(chan error, 1)
	go func() {
		_, err := listener.Run(ctx)
		listening <- err
	}()
	if err := s.tell(ctx, joining); err != nil {
		return err
	}

	s.say("source", "sends %d datagrams, %d a second", datagrams, perSecond)
	err = source.Do(func() (err error) {
		sender, err = probe.NewSender(probe.SendOptions{Group: group, Interface: source.Ports[0].Name, Rate: perSecond, Count: datagrams})
		return err
	})
	if err != nil {
		return err
	}
	defer sender.Close()
	sending := make(chan error, 1)
	go func() {
		_, err := sender.Run(ctx)
		sending <- err
	}()
	err = errors.Join(s.tell(ctx, flowing), <-sending)

	arrival, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	_ = listener.Wait(arrival, sender.Sent()) // what is missing is reported below
	err = errors.Join(err, listener.Close(), <-listening)
	return errors.Join(err, verdict(s.w, sender.Sent(), listener.Result().Counts))
}

func verdict(w io.Writer, sent uint64, got probe.Counts) error {
	fmt.Fprintf(w, "\nsent %d, received %d, lost %d, duplicates %d\n", sent, got.Received, sent-got.Received, got.Duplicates)
	if got.Received != sent || got.Duplicates > 0 {
		return errors.New("what was received differs from what was sent")
	}
	return nil
}
