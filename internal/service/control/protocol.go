// Package control is the socket between a daemon and its commands.
//
// A client sends one line of JSON, {"command": NAME, "args": {...}}, and keeps
// its side open. The server answers with a line {"row": ...} for each row, and
// then with {"end": true} or {"error": TEXT}. An answer without either was cut short.
package control

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

const maxRequest = 4096

type request struct {
	Command string          `json:"command"`
	Args    json.RawMessage `json:"args,omitempty"`
}

type reply[R any] struct {
	Row   *R     `json:"row,omitempty"`
	End   bool   `json:"end,omitempty"`
	Error string `json:"error,omitempty"`
}

// None stands for the arguments or the result of a command that has none.
type None struct{}

func readRequest(r io.Reader) (request, error) {
	line, err := bufio.NewReaderSize(r, maxRequest).ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return request{}, fmt.Errorf("the request is longer than %d bytes", maxRequest)
	}
	if err != nil {
		return request{}, fmt.Errorf("no whole request: %w", err)
	}
	var req request
	if err := json.Unmarshal(line, &req); err != nil {
		return request{}, fmt.Errorf("bad request: %w", err)
	}
	return req, nil
}

// readArgs is strict, or a daemon would ignore a filter that only a newer client knows.
func readArgs[A any](raw json.RawMessage) (args A, err error) {
	if len(raw) == 0 {
		return args, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&args); err != nil {
		return args, fmt.Errorf("bad arguments: %w", err)
	}
	return args, nil
}
