// Package public finds test data that others have published, and the repository does not hold.
package public

import (
	"os"
	"testing"
)

// Captures returns the folder of public captures that PIMD_CAPTURES names.
// Without that variable the test is skipped.
func Captures(t testing.TB) string {
	t.Helper()
	folder := os.Getenv("PIMD_CAPTURES")
	if folder == "" {
		t.Skip("PIMD_CAPTURES names no folder of public captures")
	}
	return folder
}
