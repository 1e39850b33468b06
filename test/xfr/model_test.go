package xfr

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// The model test makes random edits to a Corefile whose blocks all serve the same
// zones, from different views of the same primaries. DNSKEEL_SEED repeats one run.

const modelZone = "model.test."

// modelKeys are the TSIG keys, each with the view that it selects. Two keys for
// one view let a block rotate from one to the other.
var modelKeys = map[string]string{"in1": "in", "in2": "in", "out1": "out", "out2": "out"}

// world is the primaries. All have the same data.
type world struct {
	addresses []string
	mu        sync.Mutex
	serial    uint32
	down      bool
}

func newWorld(t *testing.T) *world {
	w, secrets := &world{serial: 1}, map[string]string{}
	for key := range modelKeys {
		secrets[key+"."] = secret
	}
	for range 3 {
		l, err := net.Listen("tcp", h.Addr(h.Port(t)))
		h.Must(t, err)
		server := &dns.Server{Listener: l, TsigSecret: secrets,
			Handler: dns.HandlerFunc(func(out dns.ResponseWriter, r *dns.Msg) {
				w.serve(t, out, r)
			})}
		go func() { _ = server.ActivateAndServe() }()
		t.Cleanup(func() { _ = server.Shutdown() })
		w.addresses = append(w.addresses, l.Addr().String())
	}
	return w
}

func (w *world) serve(t *testing.T, out dns.ResponseWriter, r *dns.Msg) {
	w.mu.Lock()
	serial, down := w.serial, w.down
	w.mu.Unlock()
	if down {
		_ = out.Close()
		return
	}
	zone, key := r.Question[0].Name, r.IsTsig().Hdr.Name
	text := catalogText(1, "label.zones PTR "+modelZone)
	if zone == modelZone {
		text = marked(serial, modelKeys[strings.TrimSuffix(key, ".")])
	}
	records := parseZone(t, "$ORIGIN "+zone+"\n"+text)
	if r.Question[0].Qtype == dns.TypeSOA {
		records = records[:0:1]
	}
	_ = out.WriteMsg(replyWith(r, append(records, records[:1][0])...).SetTsig(key, dns.HmacSHA256, 300,
		time.Now().Unix()))
}

// modelBlock is one server block, and what it has been seen to serve.
type modelBlock struct {
	port      int
	key       string
	primaries []string
	directory string
	// catalogs list the zone. Without any, the block names the zone itself.
	catalogs []string
	view     string
	binds    string

	// serial is the last that it served, or zero.
	serial uint32
	// unconfirmed says that its sources have changed since they last answered.
	unconfirmed bool
}

func (b modelBlock) String() string {
	options := fmt.Sprintf(
		"key %s hmac-sha256 %s\ntransfer from %s key %[1]s\ndirectory %[4]s\nnotify off\ntimeout 2s\n",
		b.key, secret, strings.Join(b.primaries, " "), b.directory)
	text := fmt.Sprintf(".:%d {\nbind %s\ncontrol\n", b.port, b.binds)
	if b.view != "" {
		text += "view " + b.view + " {\nexpr true\n}\n"
	}
	for _, catalog := range b.catalogs {
		text += "ixfrsec " + catalog + " {\ncatalog test\n" + options + "}\n"
	}
	if b.catalogs == nil {
		text += "ixfrsec " + modelZone + " {\n" + options + "}\n"
	}
	return text + "}\n"
}

type model struct {
	t       *testing.T
	random  *rand.Rand
	world   *world
	server  *h.Server
	blocks  []modelBlock
	busy    string
	foreign map[string]string
}

func pick[T any](m *model, from ...T) T { return from[m.random.IntN(len(from))] }

func (m *model) newBlock() modelBlock {
	return modelBlock{
		port: h.Port(m.t), key: pick(m, "in1", "in2", "out1", "out2"),
		primaries: []string{pick(m, m.world.addresses...)},
		directory: pick(m, "db", "db", "other"), catalogs: pick(m, nil, nil, []string{"cat1"}),
		view: pick(m, "", "", "a", "b"), binds: "127.0.0.1",
	}
}

func render(blocks []modelBlock) (text string) {
	for _, b := range blocks {
		text += b.String()
	}
	return text
}

// edit returns the blocks after one random edit. Some edits are harmless only in a reload.
func (m *model) edit(byReload bool) (what string, blocks []modelBlock) {
	blocks = slices.Clone(m.blocks)
	i := m.random.IntN(len(blocks))
	b, primary := &blocks[i], pick(m, m.world.addresses...)
	what = pick(m, "add", "remove", "order", "primary", "listen", "catalog", "rotate", "replace", "move")
	switch {
	case what == "add" && len(blocks) < 5:
		blocks = slices.Insert(blocks, i, m.newBlock())
	case what == "remove" && len(blocks) > 1:
		blocks = slices.Delete(blocks, i, i+1)
	case what == "order":
		b.primaries = slices.Concat(b.primaries[1:], b.primaries[:1])
		slices.Reverse(blocks)
	case what == "primary" && !slices.Contains(b.primaries, primary):
		b.primaries = append([]string{primary}, b.primaries...)
	case what == "listen" && !b.unconfirmed:
		b.binds = pick(m, "127.0.0.1", "127.0.0.2 127.0.0.1")
	case what == "catalog" && len(b.catalogs) == 1 && b.serial > 0 && !b.unconfirmed:
		b.catalogs = []string{"cat0", "cat1"}
	case what == "rotate" && byReload && len(b.catalogs) < 2:
		b.key, b.unconfirmed = modelKeys[b.key]+pick(m, "1", "2"), true
	case what == "replace" && byReload && len(b.catalogs) < 2:
		b.primaries, b.unconfirmed = []string{primary}, true
	case what == "move" && byReload:
		b.directory = pick(m, "db", "other")
	default:
		what = "no edit"
	}
	return fmt.Sprint(what, " at ", b.port), blocks
}

func (m *model) step() (what string) {
	var blocks []modelBlock
	switch how := pick(m, "reload", "reload", "reload", "failed reload", "restart", "kill", "outage",
		"new serial"); how {
	case "reload":
		what, m.blocks = m.edit(true)
		reload(m.t, m.server, render(m.blocks))
		return how + ", " + what
	case "failed reload":
		what, blocks = m.edit(true)
		if m.server.Reload(m.busy + render(blocks)) {
			m.t.Fatal("the reload succeeded")
		}
		return how + ", " + what
	case "restart", "kill":
		if how == "restart" {
			m.server.Stop()
		}
		what, m.blocks = m.edit(false)
		m.server = restart(m.t, m.server, render(m.blocks))
		return how + ", " + what
	default:
		m.world.mu.Lock()
		defer m.world.mu.Unlock()
		if how == "outage" {
			m.world.down = !m.world.down
		} else {
			m.world.serial++
		}
		return fmt.Sprint(how, ": serial ", m.world.serial, ", down ", m.world.down)
	}
}

// check holds each block to what it served before.
func (m *model) check() {
	for i := range m.blocks {
		b := &m.blocks[i]
		mark := markAt(m.t, h.Addr(b.port), modelZone)
		serial, _ := h.Serial(h.Addr(b.port), modelZone)
		empty := mark == "SERVFAIL" || mark == "REFUSED"
		switch {
		case empty && b.serial > 0:
			m.t.Fatalf("port %d has lost serial %d", b.port, b.serial)
		case !empty && mark != modelKeys[b.key]:
			m.t.Fatalf("port %d with key %s serves the view %s", b.port, b.key, mark)
		case serial < b.serial:
			m.t.Fatalf("port %d went back from serial %d to %d", b.port, b.serial, serial)
		}
		b.serial = serial
	}
	for path, want := range m.foreign {
		if h.ReadFile(m.t, path) != want {
			m.t.Fatalf("%s has changed", path)
		}
	}
}

// catchUp waits until every block has the primaries' version.
func (m *model) catchUp() {
	h.Eventually(m.t, "all blocks to catch up", func() bool {
		for _, catalog := range []string{"cat0", "cat1"} {
			h.Dnskeel(m.t, m.server.Dir, "xfr", "refresh", catalog) // there may be none
		}
		return h.Dnskeel(m.t, m.server.Dir, "xfr", "refresh", modelZone).Status == 0 &&
			!slices.ContainsFunc(m.blocks, func(b modelBlock) bool {
				serial, _ := h.Serial(h.Addr(b.port), modelZone)
				return serial != m.world.serial
			})
	})
	for i := range m.blocks {
		m.blocks[i].unconfirmed = false
	}
}

func TestRandomEditsNeverLoseOrLeakAZone(t *testing.T) {
	t.Parallel()
	seeds := []uint64{1, 2, 3, 4}
	for h.Long() && len(seeds) < 60 {
		seeds = append(seeds, uint64(len(seeds)+1))
	}
	if seed, err := strconv.ParseUint(os.Getenv("DNSKEEL_SEED"), 10, 64); err == nil {
		seeds = []uint64{seed}
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := &model{
				t: t, random: rand.New(rand.NewPCG(seed, 0)), world: newWorld(t), busy: busyBlock(t),
				foreign: map[string]string{},
			}
			dir := h.Dir(t)
			h.Must(t, os.Mkdir(dir+"/db", 0o700))
			for _, name := range []string{"model.test.db", "model.test.db.new", "model.test+3.db", "cat1.db"} {
				m.foreign[h.WriteFile(t, dir, "db/"+name, name)] = name
			}
			m.blocks = []modelBlock{m.newBlock(), m.newBlock()}
			m.server = h.CoreDNS(t, dir, m.blocks[0].port, render(m.blocks))
			for range 60 {
				if !m.world.down && m.random.IntN(2) == 0 {
					m.catchUp()
					m.check()
				}
				t.Log(m.step())
				m.check()
			}
		})
	}
}
