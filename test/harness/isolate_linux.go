package harness

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Isolated runs the calling top-level test or benchmark again in network and mount namespaces
// of its own, with nothing but loopback, where it can use fixed ports and
// addresses. It returns true there, and false in the original, which must return.
func Isolated(t testing.TB) bool {
	t.Helper()
	if os.Getenv("DNSKEEL_ISOLATED") == t.Name() {
		Must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
		Must(t, err)
		defer unix.Close(fd)
		lo, _ := unix.NewIfreq("lo")
		lo.SetUint16(unix.IFF_UP)
		Must(t, unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, lo))
		return true
	}
	Binary(t, "coredns")
	only := "^" + regexp.QuoteMeta(t.Name()) + "$"
	cmd := exec.Command(os.Args[0], "-test.v", "-test.timeout=20m", "-test.run="+only)
	_, benchmark := t.(*testing.B)
	if benchmark {
		cmd = exec.Command(os.Args[0], "-test.run=^$", "-test.benchtime=1x", "-test.bench="+only)
	}
	cmd.Env = append(os.Environ(), "DNSKEEL_ISOLATED="+t.Name(), "DNSKEEL_BUILT=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
		cmd.Env = append(cmd.Env, "TMPDIR="+Dir(t), "DNSKEEL_ROOTLESS=1")
	}
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.ProcessState == nil:
		Unavailable(t, "a network namespace: "+err.Error())
	case err == nil && benchmark:
		_, _ = os.Stdout.Write(out)
	case err == nil && strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("%s", out)
	case err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()+" "):
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

// Mount mounts a file system until the test ends. Only Isolated tests may.
func Mount(t testing.TB, source, target, fstype string, flags uintptr, data string) {
	t.Helper()
	MustBeIsolated(t, "Mount")
	Must(t, unix.Mount(source, target, fstype, flags, data))
	if flags&unix.MS_REMOUNT == 0 {
		t.Cleanup(func() { _ = unix.Unmount(target, unix.MNT_DETACH) })
	}
}
