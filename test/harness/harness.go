// Package harness runs the built binaries and real DNS servers on loopback for
// the length of a test. Every peer is configured so that it cannot try another
// address: zone data holds real ones, and peers have built-in root hints.
package harness

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Patience is how long a test waits for a condition. It is generous because it
// is only ever used up by a test that fails.
const Patience = 60 * time.Second

// Root returns the root of the repository.
var Root = sync.OnceValue(func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "build.sh")); err == nil {
			return dir
		}
	}
	panic("harness: not inside the repository")
})

// build brings bin/ up to date, unless build.sh has just done so.
var build = sync.OnceValue(func() error {
	if os.Getenv("DNSKEEL_BUILT") != "" {
		return nil
	}
	if out, err := exec.Command(filepath.Join(Root(), "build.sh")).CombinedOutput(); err != nil {
		return fmt.Errorf("build.sh: %w\n%s", err, out)
	}
	return nil
})

// Binary returns the path of "coredns" or "dnskeel". DNSKEEL_COREDNS names another build of the first.
func Binary(t testing.TB, name string) string {
	t.Helper()
	Must(t, build())
	if other := os.Getenv("DNSKEEL_COREDNS"); other != "" && name == "coredns" {
		return other
	}
	return filepath.Join(Root(), "bin", name)
}

// Long reports whether to run the long form of a fault test.
func Long() bool { return os.Getenv("DNSKEEL_LONG") != "" }

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// MustBeIsolated ends a test that tries something which is safe only inside Isolated.
func MustBeIsolated(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("DNSKEEL_ISOLATED") == "" {
		t.Fatalf("%s outside Isolated", what)
	}
}

// Tool returns the path of a peer or a tool. If it is missing the test is
// skipped, or fails under CI=true.
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/usr/local/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Unavailable(t, name)
	return ""
}

// Unavailable skips a test for want of something, or fails it under CI=true.
func Unavailable(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("not available: %s", what)
	}
	t.Skipf("SKIPPED: not available: %s", what)
}

// SharedData returns the path of a file of public test data, which lives
// beside the repository, and whether it is there.
func SharedData(name string) (string, bool) {
	path := filepath.Join(Root(), "..", "shared", "data", name)
	_, err := os.Stat(path)
	return path, err == nil
}

// Dir returns a scratch directory with a path short enough for Unix sockets.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "keel")
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// WriteFile replaces dir/name in one step and returns its path.
func WriteFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Must(t, os.WriteFile(path+".new", []byte(content), 0o600))
	Must(t, os.Rename(path+".new", path))
	return path
}

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	Must(t, err)
	return string(data)
}

// Port reserves a port for UDP and TCP until the test ends. It is below the
// ephemeral range, and a lock file keeps other test processes off it: with
// SO_REUSEPORT two servers would share a port without a word.
func Port(t testing.TB) int {
	t.Helper()
	locks := filepath.Join(os.TempDir(), "dnskeel-ports-"+strconv.Itoa(os.Getuid()))
	Must(t, os.MkdirAll(locks, 0o700))
	for range 1000 {
		port := 20000 + rand.IntN(10000)
		lock, err := os.Create(filepath.Join(locks, strconv.Itoa(port)))
		Must(t, err)
		if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil && free(port) {
			t.Cleanup(func() { _ = lock.Close() })
			return port
		}
		_ = lock.Close()
	}
	t.Fatal("no free port")
	return 0
}

func free(port int) bool {
	// A child forked meanwhile would hold these sockets until it execs.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	l, err := net.Listen("tcp", Addr(port))
	if err != nil {
		return false
	}
	defer l.Close()
	p, err := net.ListenPacket("udp", Addr(port))
	return err == nil && p.Close() == nil
}

// Addr returns the loopback address with port.
func Addr(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Eventually waits until ok holds, and ends the test if it never does.
func Eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	patience := Patience
	if Long() { // BIND may take minutes to load ten million records.
		patience *= 5
	}
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
