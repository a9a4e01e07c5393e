package main

import (
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"pimd/internal/api"
	"pimd/internal/tool/decode"
	"pimd/internal/tool/probe"
)

func manual(t *testing.T) string {
	text, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	text := manual(t)
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if !cmd.Hidden && !strings.Contains(text, strings.TrimPrefix(cmd.CommandPath(), "pimd ")) {
			t.Errorf("%s is not described", cmd.CommandPath())
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !strings.Contains(text, "--"+f.Name) {
				t.Errorf("%s --%s is not described", cmd.CommandPath(), f.Name)
			}
		})
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(rootCommand())
}

func TestManualHasEveryJSONField(t *testing.T) {
	for title, row := range map[string]any{
		"show interfaces": api.Interface{}, "show neighbors": api.Neighbor{}, "show groups": api.Group{},
		"show routes": api.Route{}, "show rp": api.RP{}, "show bsr": api.BSR{}, "show counters": api.Counter{},
		"show rpf": api.RPF{}, "show bfd": api.BFDSession{}, "show status": api.Status{}, "why": api.Step{}, "trace": api.Trace{}, "watch": api.Event{}, "decode": decode.Message{},
		"send and listen": struct {
			Sent     probe.SendResult
			Received probe.Result
		}{},
	} {
		_, section, _ := strings.Cut(manual(t), "# "+title+"\n")
		section, _, _ = strings.Cut(section, "\n#")
		for _, name := range jsonNames(reflect.TypeOf(row)) {
			if !strings.Contains(section, "`"+name+"`") {
				t.Errorf("%s: %s is not described", title, name)
			}
		}
	}
}

func jsonNames(t reflect.Type) (names []string) {
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			names = append(names, name)
		}
		if field.IsExported() {
			names = append(names, jsonNames(field.Type)...)
		}
	}
	return names
}

func TestManualExamples(t *testing.T) {
	examples := regexp.MustCompile("(?s)```console\n\\$ pimd ([^\n]*)\n(.*?)```").FindAllStringSubmatch(manual(t), -1)
	if len(examples) == 0 {
		t.Fatal("found no example")
	}
	for _, example := range examples {
		if got := pimd(t, strings.Fields(example[1])...); got.stdout != example[2] {
			t.Errorf("pimd %s prints\n%s%s", example[1], got.stdout, got.stderr)
		}
	}
}
