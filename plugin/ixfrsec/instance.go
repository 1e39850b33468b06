package ixfrsec

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/nsid"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
)

var (
	directories lifecycle.Pool[*ixfrsec.Directory]
	generations atomic.Uint64
)

// instance is the zones of one Corefile.
type instance struct {
	blocks []*block
	// generation is higher for a later instance.
	generation uint64

	// mu serialises changes to the blocks' tables.
	mu   sync.Mutex
	live bool

	// started is closed when the instance goes live.
	started  chan struct{}
	stop     context.CancelFunc
	watchers sync.WaitGroup
}

// block is the zones of one server block.
type block struct {
	instance   *instance
	controller *caddy.Controller
	// index is the block's position in the Corefile.
	index   int
	server  *dnsserver.Config
	stanzas []*stanza
	keys    keyring

	// These are set at startup.
	name string
	// place is where the block listens, and its view.
	place string
	// nsidLen is the length of the nsid plugin's text, which it adds after we have fitted a reply.
	nsidLen  int
	transfer *transfer.Transfer
	catalogs []*catalogZone
	neighbours
	// table is replaced, never changed, so queries take no lock.
	table atomic.Pointer[table]
}

type table map[dnsname.Name]*served

// served is a zone in a block.
type served struct {
	*shared
	*profile
	origin dnsname.Name
	// inherited says that the zone still runs with the last instance's Config.
	inherited bool
	// stayed says that it is inherited, and is served at the same place as before.
	stayed bool

	// catalog is set for a member of a catalog.
	catalog *catalogZone
}

// all returns every zone, in canonical order.
func (inst *instance) all() (zones []*served) {
	for _, b := range inst.blocks {
		if t := b.table.Load(); t != nil {
			for _, z := range *t {
				zones = append(zones, z)
			}
		}
	}
	slices.SortStableFunc(zones, func(a, b *served) int { return dnsname.Compare(a.origin, b.origin) })
	return zones
}

// named returns the zone from each block that has it.
func (inst *instance) named(origin dnsname.Name) (zones []*served) {
	for _, b := range inst.blocks {
		if t := b.table.Load(); t != nil && (*t)[origin] != nil {
			zones = append(zones, (*t)[origin])
		}
	}
	return zones
}

// start opens the zones. It writes nothing, and changes nothing that a running
// instance uses, since the start or reload may yet fail.
func (inst *instance) start(c *caddy.Controller) error {
	inst.started, inst.generation = make(chan struct{}), generations.Add(1)
	declared, err := inst.declare(c)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	inst.stop = stop
	lifecycle.Cleanup(c, inst.close)
	err = running.acquire(declared)
	for _, z := range declared {
		if z.shared == nil {
			continue
		}
		(*z.block.table.Load())[z.origin] = z
		if z.stanza.catalog {
			z.block.catalogs = append(z.block.catalogs, &catalogZone{served: z})
		}
	}
	if err != nil {
		return err
	}
	for _, b := range inst.blocks {
		b.watchCatalogs(ctx)
	}
	inst.watchers.Go(func() { inst.freeAfterStart(ctx) })
	inst.routeDS(c)
	// So that no query finds a zone missing that is at hand.
	for _, z := range declared {
		if z.config.File != "" && !z.inherited {
			<-z.zone.Ready()
		}
	}
	return nil
}

// declare returns the zones that the Corefile names, yet to be opened.
func (inst *instance) declare(c *caddy.Controller) (declared []*served, err error) {
	all := compat.Blocks(c)
	for _, b := range inst.blocks {
		b.name = corefile.BlockName(b.controller)
		b.place = all[b.index].Listeners()
		b.table.Store(&table{})
		b.transfer, _ = b.server.Handler("transfer").(*transfer.Transfer)
		b.neighbours = findNeighbours(b.server)
		if n, ok := b.server.Handler("nsid").(nsid.Nsid); ok {
			b.nsidLen = len(n.Data)
		}
		for _, s := range b.stanzas {
			if err := s.openDirectory(c); err != nil {
				return nil, err
			}
			for _, origin := range s.zones {
				z := b.newZone(s, dnsname.Of(origin))
				if s.source != nil {
					if z.config.Source, err = b.source(*s.source, origin); err != nil {
						return nil, err
					}
				}
				declared = append(declared, z)
			}
		}
	}
	nameSources(declared)
	nameDeclared(declared)
	shareProfiles(declared)
	return declared, nil
}

// routeDS has DS queries go to the block that holds the parent zone.
func (inst *instance) routeDS(c *caddy.Controller) {
	byIndex := map[int]*block{}
	for _, b := range inst.blocks {
		byIndex[b.index] = b
	}
	compat.RouteDSToParent(c, func(index int, q *dns.Question) dnsname.Name {
		if b := byIndex[index]; b != nil {
			if z, _ := b.find(q); z != nil {
				return z.origin
			}
		}
		return ""
	})
}

func (s *stanza) openDirectory(c *caddy.Controller) error {
	if s.directory == nil {
		log.Warningf(
			"%s: without \"directory\" the zones are kept in memory only, and a restart loses them and their history",
			s.line.Where())
		return nil
	}
	// Two spellings of a directory must share its lock.
	path, err := realPath(s.directory.Path(0))
	if err == nil {
		s.config.Directory, err = directories.Acquire(c, path,
			func() (*ixfrsec.Directory, error) { return ixfrsec.PrepareDirectory(path) },
			func(d *ixfrsec.Directory) { _ = d.Close() }) // It was only read.
	}
	if err != nil {
		return s.directory.Errorf("%q: %w", s.directory.Args[0], err)
	}
	return nil
}

// realPath resolves the links in a path whose last parts may not exist yet.
func realPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	resolved, err := filepath.EvalSymlinks(path)
	if _, linkErr := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) || linkErr == nil {
		return resolved, err
	}
	parent, err := realPath(filepath.Dir(path))
	return filepath.Join(parent, filepath.Base(path)), err
}

func (b *block) newZone(s *stanza, origin dnsname.Name) *served {
	z := &served{origin: origin, profile: &profile{block: b, stanza: s, config: s.config}}
	z.config.Variant, z.config.Identity.Place = b.server.ViewName, b.place
	if s.catalog && slices.Contains(s.zones, origin.String()) {
		z.config.Check = checkCatalog(origin)
	}
	if t := b.transfer; t != nil {
		z.config.AlsoNotify = func() {
			if err := t.Notify(origin.String()); err != nil {
				warn("notify", "%s", strings.ReplaceAll(err.Error(), "\n", "; "))
			}
		}
	}
	return z
}

// settleWait bounds how long a start or reload waits for the databases.
const settleWait = 5 * time.Second

// goLive puts the instance's zones in force, once it is certain to stay.
func (inst *instance) goLive() {
	inst.mu.Lock()
	inst.live = true
	close(inst.started)
	zones := inst.all()
	for _, z := range zones {
		running.putInForce(z)
	}
	exporter.instance.Store(inst)
	inst.mu.Unlock()

	// So that a restart right after a reload finds what the reload has changed.
	deadline := time.After(settleWait)
	for _, z := range zones {
		select {
		case <-z.zone.Settled():
		case <-deadline:
			return
		}
	}
}

func (inst *instance) close() {
	inst.stop()
	inst.watchers.Wait()
	exporter.instance.CompareAndSwap(inst, nil)
	for _, z := range inst.all() {
		running.release(z, false)
	}
}

// ready reports whether every zone is loaded or has failed its first attempt.
func (inst *instance) ready() bool {
	for _, b := range inst.blocks {
		// Catalogs first, since they add to the table.
		if slices.ContainsFunc(b.catalogs, func(c *catalogZone) bool { return !c.settled.Load() }) {
			return false
		}
		for _, z := range *cmp.Or(b.table.Load(), &table{}) {
			select {
			case <-z.zone.Ready():
			default:
				return false
			}
		}
	}
	return true
}
