package faults

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestFullAndReadOnlyDisk(t *testing.T) {
	t.Parallel()
	if !harness.Isolated(t) {
		return
	}
	dir := harness.Dir(t)
	state := filepath.Join(dir, "state")
	harness.Must(t, os.Mkdir(state, 0o700))
	harness.Mount(t, "none", state, "tmpfs", 0, "size=64k")
	s := harness.CoreDNS(t, dir, harness.Port(t), storeCorefile)
	s.Must(t, "nta", "add", "kept.test")
	refused := func(cause string) {
		t.Helper()
		for _, args := range []string{"nta add new.test", "nta remove kept.test"} {
			if r := harness.Dnskeel(t, dir, strings.Fields(args)...); r.Status != 1 ||
				!strings.Contains(r.Stderr, cause) || !strings.Contains(r.Stderr, "nta.json") {
				t.Errorf("%s: %+v", args, r)
			}
		}
		harness.ExpectStatus(t, s.Addr, "kept.test", "covered", "new.test", "insecure")
	}

	if os.WriteFile(state+"/filler", make([]byte, 1<<20), 0o600) == nil {
		t.Fatal("the disk did not fill")
	}
	refused("no space left")
	s.Restart()
	refused("no space left")
	harness.Must(t, os.Remove(state+"/filler"))
	harness.Mount(t, "", state, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, "")
	refused("read-only file system")
	s.Restart()
	refused("read-only file system")
	harness.Mount(t, "", state, "", syscall.MS_REMOUNT, "")
	s.Must(t, "nta", "add", "new.test")
}
