package api

import "errors"

// CommandClear is the command of the control socket that takes a Clearing.
const CommandClear = "clear"

// Table is state that can be cleared.
type Table string

// The tables.
const (
	TableCounters  Table = "counters"
	TableNeighbors Table = "neighbors"
	TableGroups    Table = "groups"
	TableRoutes    Table = "routes"
)

// Clearing asks to remove the rows that a listing with the same filter shows.
type Clearing struct {
	Table Table `json:"table"`
	Filter
}

// Validate refuses a filter that would be ignored, and so clear more than was meant.
func (c Clearing) Validate() error {
	switch c.Table {
	case TableCounters, TableGroups, TableRoutes:
	case TableNeighbors:
		if c.Group.IsValid() || c.Source.IsValid() {
			return errors.New("neighbors have no group or source; narrow them with --interface")
		}
	default:
		return errors.New("clear what? Choose from counters, neighbors, groups, routes")
	}
	return nil
}

// Cleared is the answer to a Clearing.
type Cleared struct {
	Table Table `json:"table"`
	Rows  int   `json:"cleared"`
}
