package sys

import (
	"errors"
	"slices"
)

// Undo collects what releases a plane's resources.
type Undo []func() error

// Add registers a step.
func (u *Undo) Add(step func() error) { *u = append(*u, step) }

// Run takes every step once, the latest first.
func (u *Undo) Run() error {
	var err error
	for _, step := range slices.Backward(*u) {
		err = errors.Join(err, step())
	}
	*u = nil
	return err
}
