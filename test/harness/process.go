package harness

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Process is a server that the test started. It is killed when the test ends,
// and the end of its log is shown if the test failed.
type Process struct {
	// Dir is the working directory.
	Dir string
	// Addr is where it answers DNS queries, if it does.
	Addr string

	t      testing.TB
	argv   []string
	ready  string
	log    string
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start runs argv in dir, and waits until its output contains ready.
func Start(t testing.TB, dir, ready string, argv ...string) *Process {
	t.Helper()
	p := &Process{t: t, Dir: dir, argv: argv, ready: ready, log: filepath.Join(Dir(t), "output")}
	t.Cleanup(func() {
		p.Kill()
		log := p.Log()
		if _, report, raced := strings.Cut(log, "WARNING: DATA RACE"); raced {
			t.Errorf("a data race:%.6000s", report)
		}
		if t.Failed() {
			t.Logf("%s said:\n%s", filepath.Base(argv[0]), log[max(0, len(log)-2500):])
		}
	})
	p.Restart()
	return p
}

// Restart kills the process if it runs, and starts it again. The log goes on.
func (p *Process) Restart() {
	p.t.Helper()
	p.Kill()
	out, err := os.OpenFile(p.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	Must(p.t, err)
	defer out.Close()
	from := len(p.Log())
	cmd, exited := exec.Command(p.argv[0], p.argv[1:]...), make(chan struct{})
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.Dir, out, out
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // NSD forks.
	Must(p.t, cmd.Start())
	p.cmd, p.exited = cmd, exited
	go func() { _ = cmd.Wait(); close(exited) }()
	Eventually(p.t, filepath.Base(p.argv[0])+" to start", func() bool {
		select {
		case <-exited:
			p.t.Fatalf("%s exited at start:\n%s", p.argv[0], p.Log()[from:])
		default:
		}
		return strings.Contains(p.Log()[from:], p.ready)
	})
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends sig to the process.
func (p *Process) Signal(sig syscall.Signal) {
	p.t.Helper()
	Must(p.t, p.cmd.Process.Signal(sig))
}

// Kill is kill -9 of the process and its children.
func (p *Process) Kill() {
	if p.cmd == nil {
		return
	}
	_ = syscall.Kill(-p.Pid(), syscall.SIGKILL) // It may have exited.
	<-p.exited
	p.cmd = nil
}

// Stop ends the process in good order.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Errorf("%s ignored SIGTERM", p.argv[0])
	}
	p.Kill()
}

// Log returns all that the process has printed.
func (p *Process) Log() string {
	data, _ := os.ReadFile(p.log)
	return string(data)
}

// WaitLog waits until the log contains text.
func (p *Process) WaitLog(text string) {
	p.t.Helper()
	Eventually(p.t, "the log line "+text, func() bool { return strings.Contains(p.Log(), text) })
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs argv in dir to its end.
func Run(t testing.TB, dir string, argv ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); ctx.Err() != nil || (err != nil && !exited) {
		t.Fatalf("%v: %v\n%s%s", argv, err, &stdout, &stderr)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// RunTool runs an installed tool that must succeed, and returns its output.
func RunTool(t testing.TB, dir, name string, args ...string) string {
	t.Helper()
	r := Run(t, dir, append([]string{Tool(t, name)}, args...)...)
	if r.Status != 0 {
		t.Fatalf("%s %v: exit %d\n%s%s", name, args, r.Status, r.Stdout, r.Stderr)
	}
	return r.Stdout
}
