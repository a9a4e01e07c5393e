package demo

import (
	"context"
	"fmt"
	"io"

	"pimd/internal/api"
	"pimd/internal/api/client"
)

// scene is one line of the story, told when a router reports that it happened.
type scene struct {
	cue
	text func(api.Event) string
}

type cue struct {
	router, kind string
	hasSource    bool
}

var joining = []scene{
	{cue{"r3", "upstream_joined", false}, func(api.Event) string {
		return fmt.Sprintf("derives the RP %s from the group, and sends a Join toward it", rp)
	}},
	{cue{"r2", "downstream_joined", false}, func(api.Event) string { return "is that RP, and roots the shared tree" }},
}

var flowing = []scene{
	{cue{"r1", "registering", true}, func(e api.Event) string {
		return fmt.Sprintf("derives the same RP, and sends it the packets of %s in Registers", e.Source)
	}},
	{cue{"r2", "upstream_joined", true}, func(api.Event) string { return "forwards them down the tree, and joins toward the source" }},
	{cue{"r1", "register_stopped", true}, func(api.Event) string { return "gets a Register-Stop: forwarding is now native, in the kernels" }},
}

// story narrates the daemons' own events.
type story struct {
	w      io.Writer
	events chan event
	seen   map[cue]api.Event
}

type event struct {
	router string
	api.Event
}

func newStory(w io.Writer) *story {
	return &story{w: w, events: make(chan event, 256), seen: map[cue]api.Event{}}
}

func (s *story) say(who, format string, args ...any) {
	fmt.Fprintf(s.w, "%-9s %s\n", who, fmt.Sprintf(format, args...))
}

// follow returns once a router's events are flowing.
func (s *story) follow(ctx context.Context, router string, daemon *client.Client) error {
	go func() {
		for e, err := range daemon.Watch(ctx, api.Filter{}) {
			if err != nil {
				return
			}
			select {
			case s.events <- event{router, e}:
			case <-ctx.Done():
			}
		}
	}()
	_, err := s.await(ctx, cue{router: router, kind: "watching"})
	return err
}

func (s *story) await(ctx context.Context, want cue) (api.Event, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if e, ok := s.seen[want]; ok {
			return e, nil
		}
		select {
		case e := <-s.events:
			s.seen[cue{e.router, e.Kind, e.Source.IsValid()}] = e.Event
		case <-ctx.Done():
			return api.Event{}, fmt.Errorf("%s never reported %s: %w", want.router, want.kind, ctx.Err())
		}
	}
}

func (s *story) tell(ctx context.Context, scenes []scene) error {
	for _, sc := range scenes {
		e, err := s.await(ctx, sc.cue)
		if err != nil {
			return err
		}
		s.say(sc.router, "%s", sc.text(e))
	}
	return nil
}
