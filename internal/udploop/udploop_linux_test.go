package udploop

import (
	"errors"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/internal/udpbatch"
)

// fixture echoes. A query's first letter says how: "s" by the shortcut, "w" after waiting for
// release, "a" before waiting for it, and any other from Serve at once.
type fixture struct {
	t       *testing.T
	loop    *Loop
	socket  *net.UDPConn
	client  net.Conn
	gate    chan struct{}
	release func()
	ended   chan error

	// workers has the id of each goroutine that has served a query.
	workers sync.Map
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, gate: make(chan struct{}), ended: make(chan error, 1)}
	f.release = sync.OnceFunc(func() { close(f.gate) })
	var err error
	f.socket, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	f.client, err = net.Dial("udp", f.socket.LocalAddr().String())
	must(t, err)
	must(t, f.client.SetDeadline(time.Now().Add(time.Minute)))
	conn, err := udpbatch.New(f.socket)
	must(t, err)
	f.loop = New(conn, Config{QuerySize: 16, NewShortcut: func() Shortcut { return f }, Serve: f.serve})
	t.Cleanup(func() { f.release(); f.socket.Close(); f.client.Close() })
	return f
}

func (f *fixture) start() { go func() { f.ended <- f.loop.Run() }() }

func (*fixture) Begin() {}

func (*fixture) Answer(dst, query []byte, _ udpbatch.Peer) ([]byte, bool) {
	return append(dst, query...), query[0] == 's'
}

func (f *fixture) serve(query []byte, from udpbatch.Peer) {
	stack := make([]byte, 32)
	f.workers.Store(strings.Fields(string(stack[:runtime.Stack(stack, false)]))[1], true)
	if query[0] == 'w' {
		<-f.gate
	}
	f.loop.Send(query, from)
	if query[0] == 'a' {
		<-f.gate
	}
}

// send sends each letter as a query.
func (f *fixture) send(letters string) {
	for i := range letters {
		_, err := f.client.Write([]byte{letters[i]})
		must(f.t, err)
	}
}

// expect reads those replies, in any order.
func (f *fixture) expect(letters string) {
	f.t.Helper()
	for letters != "" {
		reply := make([]byte, 16)
		n, err := f.client.Read(reply)
		if err != nil || !strings.Contains(letters, string(reply[:n])) {
			f.t.Fatalf("got %q, %v; expected one of %q", reply[:n], err, letters)
		}
		letters = strings.Replace(letters, string(reply[:n]), "", 1)
	}
}

func onOneAndMoreCores(t *testing.T, test func(t *testing.T)) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for name, cores := range map[string]int{"one core": 1, "four cores": 4} {
		runtime.GOMAXPROCS(cores)
		t.Run(name, test)
	}
}

func TestAQueryThatWaitsHoldsUpNoOther(t *testing.T) {
	onOneAndMoreCores(t, func(t *testing.T) {
		for _, batch := range []string{"wq", "qw", "wsq", "qwqwq", "qa", "aw", strings.Repeat("wqs", 30)} {
			f := newFixture(t)
			f.send(batch) // They are all there at the first read.
			f.start()
			f.expect(strings.ReplaceAll(batch, "w", ""))
			f.send("qs")
			f.expect("qs")
			f.release()
			f.expect(strings.Repeat("w", strings.Count(batch, "w")))
		}
	})
}

func TestQueriesShareGoroutines(t *testing.T) {
	onOneAndMoreCores(t, func(t *testing.T) {
		f := newFixture(t)
		f.start()
		for range 200 {
			f.send("qqqqqqqqqq")
			f.expect("qqqqqqqqqq")
		}
		workers := 0
		for range f.workers.Range {
			workers++
		}
		if workers > 100 {
			t.Errorf("2,000 queries ran on %d goroutines", workers)
		}
	})
}

func TestRunEndsOnceAllThatWasReadIsAnswered(t *testing.T) {
	f := newFixture(t)
	f.send("wq")
	f.start()
	f.expect("q")
	must(t, f.socket.SetReadDeadline(time.Unix(1, 0)))
	select {
	case err := <-f.ended:
		t.Fatalf("Run ended with %v while a query was waiting", err)
	case <-time.After(50 * time.Millisecond):
	}
	f.release()
	f.expect("w")
	if err := <-f.ended; !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Run ended with %v", err)
	}
}

func TestADatagramThatTheKernelRefusesTakesNoOtherWithIt(t *testing.T) {
	f := newFixture(t)
	to, outbox := udpbatch.Peer{Remote: f.client.LocalAddr().(*net.UDPAddr).AddrPort()}, new(udpbatch.Outbox)
	outbox.Add([]byte("a"), to)
	outbox.Add(make([]byte, 70_000), to)
	outbox.Add([]byte("b"), to)
	f.loop.conn.Send(outbox)
	f.expect("ab")
}

// rendezvous ends a batch only once another is in work.
type rendezvous struct {
	*fixture
	begun *atomic.Int32
}

func (r rendezvous) Begin() {
	if r.begun.Add(1) == 2 {
		r.release()
	}
	<-r.gate
}

func TestABacklogIsSharedAmongCores(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("it needs two cores")
	}
	f, begun := newFixture(t), new(atomic.Int32)
	f.loop.NewShortcut = func() Shortcut { return rendezvous{f, begun} }
	backlog := strings.Repeat("s", udpbatch.Size+1)
	f.send(backlog)
	f.start()
	f.expect(backlog)
}
