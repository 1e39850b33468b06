//go:build linux

// Package bench measures us beside the peers. "./build.sh bench" runs it. The
// functions are benchmarks, so "go test" alone runs none, and each does its own
// repeating: run them with -benchtime 1x.
package bench

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dnskeel/dnskeel/test/harness"
)

// rounds is how many figures a median is taken of. Contestants take turns
// within a round, so that a slow moment of the machine hits all of them.
const rounds = 5

// queryRounds is rounds for the CPU of a query, where the contestants are close.
const queryRounds = 9

// The measured server has one core, and all that feeds it has the other.
const serverCore, loadCore = 0, 1

// onCore runs start so that the processes it starts are pinned to one core from
// their first instruction, and size their threads for it.
func onCore[T any](b *testing.B, core int, start func() T) T {
	b.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var was, one unix.CPUSet
	harness.Must(b, unix.SchedGetaffinity(0, &was))
	var allowed []int
	for cpu := 0; len(allowed) < was.Count(); cpu++ {
		if was.IsSet(cpu) {
			allowed = append(allowed, cpu)
		}
	}
	if len(allowed) < 2 {
		b.Fatal("the benchmarks need two cores")
	}
	one.Set(allowed[core])
	harness.Must(b, unix.SchedSetaffinity(0, &one))
	defer func() { harness.Must(b, unix.SchedSetaffinity(0, &was)) }()
	return start()
}

// family returns the /proc directories of a process and its descendants.
func family(p *harness.Process) (dirs []string) {
	all, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range all {
		pid, _ := strconv.Atoi(filepath.Base(dir))
		if group, err := unix.Getpgid(pid); err == nil && group == p.Pid() {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

// cpuTime is the time that all threads of the server have run, user and system.
func cpuTime(p *harness.Process) (total time.Duration) {
	for _, dir := range family(p) {
		pid, _ := strconv.Atoi(filepath.Base(dir))
		var spent unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|2), &spent) == nil { // the clock of clock_getcpuclockid(3)
			total += time.Duration(spent.Nano())
		}
	}
	return total
}

// memoryAlone is the proportional set size, in MB, that the server would have if no other contestant
// ran the same binary.
func memoryAlone(p *harness.Process) (mb float64) {
	dirs, field := family(p), "Pss"
	if program, _ := os.Readlink(dirs[0] + "/exe"); filepath.Base(program) == "coredns" {
		field = "Rss"
	}
	for _, dir := range dirs {
		text, _ := os.ReadFile(dir + "/smaps_rollup") // a child may have exited
		mb += number(`(?m)^`+field+`:\s+(\d+)`, string(text)) * 1024 / 1e6
	}
	return mb
}

func number(pattern, text string) (n float64) {
	if m := regexp.MustCompile(pattern).FindStringSubmatch(text); m != nil {
		n, _ = strconv.ParseFloat(m[1], 64)
	}
	return n
}

// cpuPerQuery sends the queries of a dnsperf file and returns microseconds of
// CPU for each. args say how many: "-l 3" seconds, or "-n 1" times through the
// file. Errors and lost queries would flatter a server, so they end the run.
func cpuPerQuery(b *testing.B, p *harness.Process, file string, args ...string) float64 {
	b.Helper()
	cpu, _ := load(b, p, file, args...)
	return cpu
}

// load is cpuPerQuery that also returns what dnsperf printed.
func load(b *testing.B, p *harness.Process, file string, args ...string) (cpu float64, report string) {
	b.Helper()
	before := cpuTime(p)
	out := onCore(b, loadCore, func() string {
		return harness.RunTool(b, p.Dir, "dnsperf",
			append([]string{"-s", "127.0.0.1", "-p", strconv.Itoa(p.Port()), "-d", file, "-q", "64"}, args...)...)
	})
	spent := cpuTime(p) - before
	good := number(`NOERROR (\d+)`, out) + number(`NXDOMAIN (\d+)`, out)
	if good == 0 || good < 0.999*number(`Queries sent:\s+(\d+)`, out) {
		b.Fatalf("queries failed:\n%s", out[max(0, len(out)-1000):])
	}
	return float64(spent.Microseconds()) / good, out
}

// percentile99 returns microseconds, from the lines of "dnsperf -v".
func percentile99(b *testing.B, report string) float64 {
	var latencies []float64
	for _, m := range regexp.MustCompile(`(?m)^> .* ([\d.]+)$`).FindAllStringSubmatch(report, -1) {
		seconds, err := strconv.ParseFloat(m[1], 64)
		harness.Must(b, err)
		latencies = append(latencies, seconds*1e6)
	}
	if len(latencies) == 0 {
		b.Fatal("dnsperf printed no latencies")
	}
	slices.Sort(latencies)
	return latencies[len(latencies)*99/100]
}

// table collects the figures of one kind of work. Less is better.
type table struct {
	title, unit string
	names       []string
	samples     map[string][]float64
}

func newTable(title, unit string) *table {
	return &table{title: title, unit: unit, samples: map[string][]float64{}}
}

func (t *table) add(name string, sample float64) {
	if t.samples[name] == nil {
		t.names = append(t.names, name)
	}
	t.samples[name] = append(t.samples[name], sample)
}

func (t *table) median(name string) float64 {
	sorted := slices.Sorted(slices.Values(t.samples[name]))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// print shows the medians, and the ratio of ours to the best of against. A
// target of zero means that there is none.
func (t *table) print(ours string, target float64, against ...string) {
	fmt.Printf("\n%s\n", t.title)
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, name := range t.names {
		fmt.Fprintf(w, "  %s\t%.4g %s\t(%.4g to %.4g, n=%d)\n", name, t.median(name), t.unit,
			slices.Min(t.samples[name]), slices.Max(t.samples[name]), len(t.samples[name]))
	}
	_ = w.Flush()
	best := slices.MinFunc(against, func(a, b string) int { return cmp.Compare(t.median(a), t.median(b)) })
	ratio := t.median(ours) / t.median(best)
	verdict := ""
	if target > 0 {
		verdict = fmt.Sprintf("; target %.2f: %s", target,
			map[bool]string{true: "reached", false: "MISSED"}[ratio <= target])
	}
	fmt.Printf("  %s = %.2f x %s%s\n", ours, ratio, best, verdict)
}

// lines joins n lines.
func lines(n int, line func(i int) string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(line(i) + "\n")
	}
	return b.String()
}

// Our binary runs as three contestants.
const dnskeel, stockLoop, stock = "dnskeel", "without fastudp", "stock"

type contestant struct {
	name string
	*harness.Process
}

// block returns a server block with errors, prometheus and some lines.
func block(b *testing.B, lines string) string {
	return fmt.Sprintf(".:{port} {\n{bind}\nerrors\nprometheus %s\n%s\n}", harness.Addr(harness.Port(b)), lines)
}

// ours starts bin/coredns on the server's core.
func ours(b *testing.B, lines string) *harness.Process {
	b.Helper()
	harness.Binary(b, "coredns") // not built on one core
	return onCore(b, serverCore, func() *harness.Process {
		return harness.CoreDNS(b, harness.Dir(b), harness.Port(b), block(b, lines)).Process
	})
}
