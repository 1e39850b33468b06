package harness

import (
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Server is a running bin/coredns.
type Server struct {
	*Process
	expand *strings.Replacer
}

// CoreDNS starts bin/coredns in dir. In the Corefile, {port} stands for port
// and {bind} for the line that keeps a block on loopback. With DNSKEEL_FASTUDP
// set, it also stands for that plugin, unless the Corefile names it.
func CoreDNS(t testing.TB, dir string, port int, corefile string) *Server {
	t.Helper()
	s := &Server{expand: expander(port, os.Getenv("DNSKEEL_FASTUDP") != "" && !strings.Contains(corefile, "fastudp"))}
	WriteFile(t, dir, "Corefile", s.expand.Replace(corefile))
	s.Process = Start(t, dir, "CoreDNS-", Binary(t, "coredns"), "-conf", "Corefile")
	s.Addr = Addr(port)
	return s
}

func expander(port int, fastUDP bool) *strings.Replacer {
	bind := "bind 127.0.0.1"
	if fastUDP {
		bind = "fastudp\n" + bind
	}
	return strings.NewReplacer("{port}", strconv.Itoa(port), "{bind}", bind)
}

// StartError returns what bin/coredns says of a Corefile that must not start.
func StartError(t testing.TB, dir, corefile string) string {
	t.Helper()
	WriteFile(t, dir, "Corefile", expander(Port(t), false).Replace(corefile))
	r := Run(t, dir, Binary(t, "coredns"), "-conf", "Corefile")
	if r.Status == 0 {
		t.Fatalf("exit status 0:\n%s", r.Stdout)
	}
	return r.Stdout + r.Stderr
}

// Reload switches to another Corefile and reports whether the server took it.
func (s *Server) Reload(corefile string) (ok bool) {
	s.t.Helper()
	WriteFile(s.t, s.Dir, "Corefile", s.expand.Replace(corefile))
	from := len(s.Log())
	var sent time.Time
	Eventually(s.t, "the reload to end", func() bool {
		log := s.Log()[from:]
		// CoreDNS can announce its start before it traps signals.
		if !strings.Contains(log, "SIGUSR1") && time.Since(sent) > 5*time.Second {
			s.Signal(syscall.SIGUSR1)
			sent = time.Now()
		}
		ok = strings.Contains(log, "Reloading complete")
		return ok || strings.Contains(log, "[ERROR] SIGUSR1")
	})
	return ok
}

// Dnskeel runs bin/dnskeel in dir, where it finds the default control socket.
func Dnskeel(t testing.TB, dir string, args ...string) Result {
	t.Helper()
	return Run(t, dir, append([]string{Binary(t, "dnskeel")}, args...)...)
}

// Metrics returns the page of the prometheus plugin at port.
func Metrics(t testing.TB, port int) string {
	t.Helper()
	resp, err := http.Get("http://" + Addr(port) + "/metrics")
	Must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	Must(t, err)
	return string(body)
}

// Metric sums the samples in Metrics whose name is name and whose labels
// include each of labels, written like `result="bogus"`.
func Metric(t testing.TB, port int, name string, labels ...string) float64 {
	t.Helper()
	sum := 0.0
	for line := range strings.Lines(Metrics(t, port)) {
		match := strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, name+"{")
		for _, label := range labels {
			match = match && strings.Contains(line, label)
		}
		if match {
			v, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			Must(t, err)
			sum += v
		}
	}
	return sum
}
