// Package must shortens the making of a test's fixtures.
package must

// Value returns v, and panics if the fixture could not be made.
func Value[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
