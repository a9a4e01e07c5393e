// Package setting says which values the keys common to both daemons take. It stands
// apart from the log and the control socket, so that reading a config links neither.
package setting

import (
	"errors"
	"fmt"
	"strings"
)

// The values of log.level and log.format.
var (
	LogLevels  = []string{"debug", "info", "warn", "error"}
	LogFormats = []string{"console", "json"}
)

const maxPath = 107 // sun_path, less its NUL

// CheckSocketPath says why a path cannot be that of a control socket.
func CheckSocketPath(path string) error {
	switch {
	case path == "" || strings.HasSuffix(path, "/") || strings.ContainsRune(path, 0):
		return errors.New("not the path of a file")
	case path[0] == '@':
		return errors.New("an abstract socket would be open to every user")
	case len(path) > maxPath:
		return fmt.Errorf("a socket's path has at most %d bytes", maxPath)
	}
	return nil
}
