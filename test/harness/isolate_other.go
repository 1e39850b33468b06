//go:build !linux

package harness

import "testing"

// Isolated skips the test: namespaces are Linux's.
func Isolated(t testing.TB) bool {
	t.Helper()
	t.Skip("SKIPPED: it needs Linux's network namespaces")
	return false
}

// Mount is never reached, since Isolated skips.
func Mount(t testing.TB, _, _, _ string, _ uintptr, _ string) {
	t.Helper()
	t.Fatal("Mount outside Isolated")
}
